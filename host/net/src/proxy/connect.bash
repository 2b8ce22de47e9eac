# The ProxyCommand of ssh in a sandbox: connect PROXY_PORT HOST PORT
# It joins its input and output to a tunnel through Paddock's proxy.
host=$2
[[ $host == *:* ]] && host="[$host]"
exec 3<>"/dev/tcp/127.0.0.1/$1" || exit 1
printf 'CONNECT %s:%s HTTP/1.1\r\nHost: %s:%s\r\n\r\n' "$host" "$3" "$host" "$3" >&3

read -r _ status reason <&3
if [[ $status != 200 ]]; then
  printf 'paddock: %s\n' "$reason" >&2
  exit 1
fi
while read -r header <&3 && [[ $header != $'\r' ]]; do :; done

# ssh sees the connection end only once nobody holds this output, so the sender gives it up.
cat <&0 >&3 2>/dev/null &
exec cat <&3
