_paddock() {
    local names name
    if [[ $2 == -* ]] || ! names=$("$1" complete-names -- "${COMP_WORDS[@]:1:COMP_CWORD-1}" 2>/dev/null); then
        _paddock_options "$@"
        return
    fi
    COMPREPLY=()
    while IFS= read -r name; do
        if [[ -n $name && $name == "$2"* ]]; then
            COMPREPLY+=("$(printf %q "$name")")
        fi
    done <<<"$names"
}
