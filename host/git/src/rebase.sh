# Commits what is uncommitted, and puts the branch on top of another commit. It runs in an agent's sandbox.
# The arguments and the exit statuses are those of rebase.rs. Stdout has the paths that conflict.
onto=$1 dropped_base=$2 squashes=$3 message=$4
shift 4
exec 3>&1 1>&2

for state in rebase-merge rebase-apply MERGE_HEAD CHERRY_PICK_HEAD REVERT_HEAD; do
  if [ -e "$(git rev-parse --git-path "$state")" ]; then exit 10; fi
done
if [ -n "$(git ls-files --unmerged)" ]; then exit 10; fi

commit() {
  git diff --cached --quiet --ignore-submodules=none || git commit --quiet --message="$message" "$@"
}

git add --all -- . "$@" || exit 1
# With a squash, it is the last commit that the hooks are to judge.
commit ${squashes:+--no-verify} || exit 11
before=$(git rev-parse --verify HEAD) || exit 1

if [ -n "$squashes" ]; then
  fork=${dropped_base:-$(git merge-base HEAD "$onto")} || exit 1
  git reset --quiet --soft "$fork" || exit 1
  if ! commit; then
    git reset --quiet --soft "$before"
    exit 11
  fi
fi

if [ -z "$dropped_base" ] && git merge-base --is-ancestor "$onto" HEAD; then exit 0; fi
# git's advice on a conflict is kept back, since the rebase does not stay open.
if ! said=$(git -c rebase.updateRefs=false -c rerere.enabled=false \
  rebase --quiet --merge --no-autosquash --no-autostash --onto "$onto" "${dropped_base:-$onto}" 2>&1); then
  conflicts=$(git diff --name-only --diff-filter=U)
  git rebase --abort
  git reset --quiet --soft "$before"
  if [ -z "$conflicts" ]; then
    printf '%s\n' "$said"
    exit 1
  fi
  printf '%s\n' "$conflicts" >&3
  exit 12
fi
