#!/bin/sh
# Stands in for `claude` and for `codex app-server`. It records in the worktree what it was given
# and what it can see, and answers as they do.
printf '%s\n' "$@" >given-arguments
cat "$CODEX_HOME/auth.json" "$CLAUDE_CONFIG_DIR/settings.json" >given-keys 2>/dev/null
# The outermost mounts in the home, apart from the worktree's own data under .paddock.
awk '$5 ~ "^/home/[^/]*/" && $5 !~ "/.paddock/" { print $5 }' /proc/self/mountinfo | LC_ALL=C sort |
  awk '!outer || index($0, outer "/") != 1 { print; outer = $0 }' >given-mounts

if [ "$1" != app-server ]; then
  cat >given-input
  echo '{"type":"system","subtype":"init","session_id":"conversation-1"}'
  echo '{"type":"assistant","message":{"content":[{"type":"tool_use"},{"type":"text","text":"claude did it"}]}}'
  if grep -q fail given-input; then echo '{"type":"result","is_error":true,"result":"no credit"}'; fi
  exit
fi

: >given-input
while read -r line; do
  printf '%s\n' "$line" >>given-input
  case $line in
  *'"initialize"'*) echo '{"id":1,"result":{}}' ;;
  *'"thread/'*) echo '{"id":2,"result":{"thread":{"id":"thread-1"}}}' ;;
  *'"turn/start"'*)
    echo '{"method":"item/completed","params":{"item":{"type":"agentMessage","text":"codex did it"}}}'
    echo '{"method":"turn/completed","params":{"turn":{"status":"completed"}}}'
    ;;
  esac
done
