# shellcheck shell=bash disable=SC2034,SC2154
# The installer's options, and the settings that it keeps from one run to the next.

HOME_DIR=/opt/berth
DATA_DIR=/var/lib/berth
SETTINGS=/etc/berth/berth.env
UNIT=/etc/systemd/system/berth.service
BERTH=$HOME_DIR/bin/berth

usage() {
  cat <<'USAGE'
Usage: sudo scripts/install [<options>]

  --domain <domain>     Apps are served at <app>.<domain>. Left out, at a name made of this server's address
  --admin-key <file>    A public key, or several. Left out, those of the user who runs this
  --email <address>     Turn automatic HTTPS on, and accept Let's Encrypt's terms
  --address <IPv4>      This server's public address, if it is not one of its own, as on AWS
  --restore <place>     Bring back the newest backup in that repository. Its password and keys go on standard input
  --dokku-user          Let dokku@ log in as well as berth@
  --no-sshd             Leave the system's sshd alone. Berth's own port still works
  --sshd                Undo an earlier --no-sshd
  --ssh-port <port>     Berth's own SSH port (2222)
  --http-port <port>    (80)
  --https-port <port>   (443)
  --uninstall           Stop the apps and remove Berth, but keep the data
  --purge               With --uninstall, delete the data too

Running it again upgrades, and keeps the options of the last run.
USAGE
}

read_options() {
  domain='' admin_key='' email='' address='' dokku_user='' sshd='' ssh_port='' http_port='' https_port='' restore='' uninstall='' purge=''
  local name
  while [ $# -gt 0 ]; do
    [[ $1 != --*=* ]] || set -- "${1%%=*}" "${1#*=}" "${@:2}"
    name=${1#--}
    case $1 in
      --domain | --admin-key | --email | --address | --restore | --ssh-port | --http-port | --https-port)
        [[ -n ${2:-} && $2 != --* ]] || fail "$1 needs a value." "See: scripts/install --help"
        printf -v "${name//-/_}" %s "$2"
        shift
        ;;
      --dokku-user | --uninstall | --purge) printf -v "${name//-/_}" yes ;;
      --no-sshd) sshd=no ;;
      --sshd) sshd=yes ;;
      --help | -h) usage && exit ;;
      *) fail "There is no option $1." "See: scripts/install --help" ;;
    esac
    shift
  done
  check_options
}

check_options() {
  local port label='[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?'
  domain=${domain,,}
  domain=${domain%.}
  [[ -z $domain || ($domain =~ ^($label\.)*$label$ && ! $domain =~ ^[0-9.]+$) ]] ||
    fail "\"$domain\" is not a domain." "Give the bare name, such as apps.example.com, and an international one as xn--. With none, leave --domain out."
  [[ -z $address || $address =~ ^([0-9]{1,3}\.){3}[0-9]{1,3}$ ]] || fail "\"$address\" is not an IPv4 address."
  [[ -z $email || $email =~ ^[^@[:space:]]+@[^@[:space:]]+\.[^@[:space:]]+$ ]] || fail "\"$email\" is not an email address."
  for port in $ssh_port $http_port $https_port; do
    [[ $port =~ ^[1-9][0-9]{0,4}$ && $port -le 65535 ]] || fail "\"$port\" is not a port." "Give a number from 1 to 65535."
  done
  [[ -z $purge || -n $uninstall ]] || fail "--purge goes with --uninstall."
  [[ -z $restore || -z $uninstall ]] || fail "--restore does not go with --uninstall."
  [ -n "$admin_key" ] || return 0
  [[ $admin_key == /* ]] || admin_key=$caller_directory/$admin_key
  [ -f "$admin_key" ] || fail "There is no file $admin_key." "Copy your public key to the server, and give --admin-key its path."
  if tr -d '\0' <"$admin_key" | grep -aiE 'PRIVATE KEY|PuTTY-User-Key-File' >/dev/null; then
    fail "$admin_key is a private key. Nothing was installed; keep it to yourself." "Give the public key, the file whose name ends in .pub."
  fi
}

# write_file <mode> <path>, from standard input. Ubuntu 26.04's "install /dev/stdin" fails on a file that exists.
write_file() {
  mkdir -p "$(dirname "$2")"
  (umask 077 && cat >"$2.new")
  chmod "$1" "$2.new"
  sync "$2.new"
  mv "$2.new" "$2"
}

saved() { [ ! -e "$SETTINGS" ] || sed -n "s/^$1=//p" "$SETTINGS" | tail -n 1; }

# An option, or else what the last run had, or else the default.
settle_settings() {
  local moved
  moved=$(saved BERTH_DATA_DIR)
  [ "${moved:-$DATA_DIR}" = "$DATA_DIR" ] || fail "$SETTINGS puts the data in $moved, and the installer would start Berth on $DATA_DIR." \
    "Nothing was changed. Mount it there with \"mount --bind $moved $DATA_DIR\" and a line in /etc/fstab, correct that setting, and run the installer again."
  : "${ssh_port:=$(saved BERTH_SSH_PORT)}" "${http_port:=$(saved BERTH_HTTP_PORT)}" "${https_port:=$(saved BERTH_HTTPS_PORT)}"
  : "${domain:=$(saved BERTH_DOMAIN)}" "${address:=$(saved INSTALL_ADDRESS)}"
  : "${dokku_user:=$(saved INSTALL_DOKKU_USER)}" "${sshd:=$(saved INSTALL_SSHD)}"
  : "${ssh_port:=2222}" "${http_port:=80}" "${https_port:=443}" "${sshd:=yes}"
  given_address=$address
  # This asks the routing table, and sends nothing.
  [ -n "$address" ] || address=$(ip -4 route get 192.0.2.1 2>/dev/null | sed -n 's/.* src \([0-9.]*\).*/\1/p') || true
  [ -n "$address" ] || address=$(hostname -I | tr ' ' '\n' | grep -m 1 -F .) || address=127.0.0.1
  if [[ -z $domain || $domain == *.sslip.io ]]; then domain=${address//./-}.sslip.io; fi
}

# Lines that someone has added stay.
save_settings() {
  local own='BERTH_(DOMAIN|DATA_DIR|(SSH|HTTP|HTTPS)_PORT)|INSTALL_[A-Z_]+' others=
  [ ! -e "$SETTINGS" ] || others=$(grep -vE "^($own)=" "$SETTINGS") || true
  printf '%s\n' "${others:-# The settings of \"berth serve\". After a change: systemctl restart berth}" \
    "BERTH_DATA_DIR=$DATA_DIR" "BERTH_DOMAIN=$domain" \
    "BERTH_SSH_PORT=$ssh_port" "BERTH_HTTP_PORT=$http_port" "BERTH_HTTPS_PORT=$https_port" \
    "INSTALL_ADDRESS=$given_address" "INSTALL_DOKKU_USER=$dokku_user" "INSTALL_SSHD=$sshd" |
    write_file 600 "$SETTINGS"
}
