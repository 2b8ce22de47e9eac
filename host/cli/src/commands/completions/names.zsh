_paddock() {
    local names
    if [[ $PREFIX == -* ]] || ! names=$("$words[1]" complete-names -- "${(@Q)words[2,CURRENT-1]}" 2>/dev/null); then
        _paddock_options "$@"
        return
    fi
    compadd -- ${(f)names}
}
