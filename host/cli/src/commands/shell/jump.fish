function FUNCTION_NAME --description 'Change to the checkout or the agent that a few letters fit best'
    set --local place (command paddock jump -- $argv)
    or return
    cd "$(string join -- \n $place)"
end
