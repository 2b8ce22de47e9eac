# In mount and PID namespaces of its own: sets up the server's user as the manual says, and runs a
# script. /etc and /home are the test's, so the machine's accounts are left alone.
# Arguments: paddock, paddock-helper, the sudoers rule, the script, and the script's arguments.
set -eu
PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
test -d etc || cp -a /etc etc
mkdir -p bin data homes
mount --bind etc /etc
for scratch in /run /var/log /var/mail; do test ! -d $scratch || mount -t tmpfs tmpfs $scratch; done

touch bin/paddock bin/paddock-helper
mount --bind "$1" bin/paddock
mount --bind "$2" bin/paddock-helper
sed "s|/usr/local/bin|$PWD/bin|" "$3" >/etc/sudoers.d/paddock
chmod 0440 /etc/sudoers.d/paddock
mount --bind homes /home
if ! id paddock >/dev/null 2>&1; then
  echo "127.0.0.1 $(hostname)" >>/etc/hosts
  useradd --system paddock
  chmod 0755 .
  chown -R paddock: data operator
fi

as_server() { setpriv --reuid=paddock --regid=paddock --init-groups "$@"; }
script=$4
shift 4
eval "$script"
