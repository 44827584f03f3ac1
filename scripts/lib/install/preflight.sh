# shellcheck shell=bash disable=SC2153,SC2154
# What is checked before anything is changed.

LEAST_MEMORY_MB=700
LEAST_DISK_MB=3000
LEAST_DISK_TO_UPGRADE_MB=1000

warn() { printf ' !     %s\n' "$@" >&2; }

check_system() {
  local system
  system=$(sed -n 's/^\(ID\|VERSION_ID\)="\?\([^"]*\)"\?$/\2/p' /etc/os-release | sort -r | xargs)
  has apt-get || fail "The installer is for Debian and Ubuntu, and this is $system." "docs/server.md says how to install by hand."
  [ -d /run/systemd/system ] || fail "This machine does not run systemd." "docs/server.md says how to run Berth without it."
  [[ $(uname -m) =~ ^(x86_64|aarch64)$ ]] || fail "The installer is for x86-64 and ARM64, and this is $(uname -m)."
  [[ $system =~ ^(debian\ 1[23]|ubuntu\ 2[246]\.04)$ ]] ||
    warn "The installer is made for Debian 12 and 13 and Ubuntu 22.04, 24.04 and 26.04. This is $system; going on."
}

# Says all that is in the way at once.
check_room() {
  local problems=() memory free needed=$LEAST_DISK_MB disks=' ' directory flag port
  memory=$(awk '/^(MemTotal|SwapTotal):/ { kb += $2 } END { print int(kb / 1024) }' /proc/meminfo)
  [ "$memory" -ge $LEAST_MEMORY_MB ] || problems+=("There are $memory MB of memory and swap, and builds need $LEAST_MEMORY_MB. Add swap with:"
    "  fallocate -l 2G /more-swap && chmod 600 /more-swap && mkswap /more-swap && swapon /more-swap && echo '/more-swap none swap sw 0 0' >>/etc/fstab")
  [ ! -e "$UNIT" ] || needed=$LEAST_DISK_TO_UPGRADE_MB
  # Docker keeps images in one of the last two, and each of these may be a disk of its own.
  for directory in /opt /var/lib "$DATA_DIR" /var/lib/docker /var/lib/containerd; do
    [ -d "$directory" ] || continue
    # A disk is named once.
    [[ $disks != *" $(stat -L -c %d "$directory") "* ]] || continue
    disks+="$(stat -L -c %d "$directory") "
    # These flags are POSIX's. The df of Ubuntu 26.04 lacks some of GNU's.
    free=$(df -Pk "$directory" | awk 'END { print int($(NF - 2) / 1024) }')
    [ "$free" -ge $needed ] || problems+=("$directory has $free MB free, and $needed are needed. See what takes the space with: du -xh --max-depth=3 $(df -P "$directory" | awk 'END { print $NF }') | sort -h")
  done
  for flag in ssh http https; do
    port=${flag}_port
    check_port "${!port}" "--$flag-port"
  done
  check_user berth
  [ -z "$dokku_user" ] || check_user dokku
  if has docker && [[ $(readlink -f "$(command -v docker)") == */snap ]]; then
    problems+=("Docker is a snap, which cannot read Berth's files. Remove it with \"snap remove docker\".")
  fi
  [ ${#problems[@]} = 0 ] || fail "${problems[@]}" "Nothing was changed. Mend that, and run the installer again."
}

# Adds to $problems. It reads /proc, as a bare system may lack ss.
check_port() {
  local inode pid name unit
  while read -r inode; do
    pid=$(find /proc/[0-9]*/fd -lname "socket:\[$inode\]" -print -quit 2>/dev/null | cut -d / -f 3) || true
    name=$(cat "/proc/$pid/comm" 2>/dev/null) || name="another program"
    unit=$(grep -oE '[^/]+\.service' "/proc/$pid/cgroup" 2>/dev/null | tail -n 1) || true
    [ "$unit" != berth.service ] || continue
    case $name in
      # Stopping these would lock the owner out, or stop every container.
      sshd* | systemd | dropbear) problems+=("Port $1 is in use by $name. Give Berth another with $2.") ;;
      docker*) problems+=("Port $1 is in use by a container. Find it with \"docker ps\" and stop it, or give Berth another with $2.") ;;
      *) problems+=("Port $1 is in use by $name. Stop it${unit:+ with \"systemctl disable --now $unit\"}, or give Berth another with $2.") ;;
    esac
    return
  done < <(cat /proc/net/tcp /proc/net/tcp6 2>/dev/null | awk -v port="$(printf ':%04X$' "$1")" '$4 == "0A" && $2 ~ port { print $10 }')
}

# Adds to $problems. The sshd rules for that name would take a person's or Dokku's login away.
check_user() {
  local home
  home=$(getent passwd "$1" | cut -d : -f 6) || return 0
  [ "$home" = "$DATA_DIR" ] && return
  if [ "$1" = dokku ]; then
    problems+=("There is a user dokku already. Once import:dokku has run, remove it with \"userdel dokku\"; until then, leave --dokku-user out.")
  else
    problems+=("There is a user berth already, whose home is $home. Rename it with \"usermod --login <name> berth\".")
  fi
}
