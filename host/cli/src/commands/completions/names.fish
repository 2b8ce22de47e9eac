function __fish_paddock_names
    set --local words (commandline --current-process --tokenize --cut-at-cursor)
    command $words[1] complete-names -- $words[2..] 2>/dev/null
end

function __fish_paddock_agents
    set --local words (commandline --current-process --tokenize --cut-at-cursor)
    command $words[1] complete-names -- exec --agent 2>/dev/null
end

complete --command paddock --condition '__fish_paddock_names >/dev/null' --no-files --arguments '(__fish_paddock_names)'
