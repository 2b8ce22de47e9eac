# Changes to the checkout or the agent that a few letters fit best.
FUNCTION_NAME() {
    _paddock_place=$(command paddock jump -- "$@") || return
    set -- "$_paddock_place"
    unset _paddock_place
    cd -- "$1"
}
