# shellcheck shell=bash disable=SC2034,SC2154
# Lets berth@ in on the system's SSH port. The change is kept only if sshd accepts it and it changes nothing for the owner.

SSHD_FILE=/etc/ssh/sshd_config.d/berth.conf

# From OpenSSH 10.4 on, the names come in mixed case.
sshd_settings_for() { sshd -T -C "user=$1,host=localhost,addr=192.0.2.1" 2>&1 | sed -E 's/^[A-Za-z0-9]+ /\L&/'; }

owners_settings() {
  sshd_settings_for root
  [ -z "${SUDO_USER:-}" ] || sshd_settings_for "$SUDO_USER"
}

# Sessions that are open stay open. On a reload, an sshd that systemd gave its socket may try to bind it again, and end.
reload_sshd() {
  local how=try-reload-or-restart
  ! systemctl is-active --quiet ssh.socket || how=try-restart
  systemctl $how ssh 2>/dev/null || true
}

disconnect_sshd() {
  if [ -e "$SSHD_FILE" ]; then
    rm "$SSHD_FILE"
    ! sshd -t 2>/dev/null || reload_sshd
  fi
  # userdel refuses while that id has processes, which are the berth user's.
  if [ "$(getent passwd dokku | cut -d : -f 6)" = "$DATA_DIR" ]; then userdel --force dokku 2>/dev/null; fi
}

# Sets $sshd_port if it works.
connect_sshd() {
  sshd_port=
  rm -f "$DATA_DIR/sshd-port"
  [ "$sshd" = yes ] || { disconnect_sshd && return; }
  has sshd || { warn "There is no sshd, so only port $ssh_port takes pushes." && return; }
  local users=berth before previous problem=
  mkdir -p /run/sshd "$(dirname "$SSHD_FILE")"
  before=$(owners_settings) ||
    { warn "sshd's configuration has an error, so it was left alone and only port $ssh_port takes pushes:" "$before" && return; }
  if [ -n "$dokku_user" ]; then
    users=berth,dokku
    # The same user under a second name, so that it can open Berth's socket.
    getent passwd dokku >/dev/null ||
      useradd --system --non-unique --uid "$(id -u berth)" --gid berth --home-dir "$DATA_DIR" --shell /bin/sh --password '*' dokku
  fi
  previous=$(cat "$SSHD_FILE" 2>/dev/null) || true
  sed "s/^Match User berth$/Match User $users/" systemd/sshd.conf | write_file 644 "$SSHD_FILE"
  if ! problem=$(sshd -t 2>&1); then
    problem="sshd refused Berth's settings: $problem"
  elif [ "$before" != "$(owners_settings)" ]; then
    problem="Berth's settings would change how you log in."
  elif [[ $(sshd_settings_for berth) != *"authorizedkeyscommand $BERTH "* ]]; then
    problem="sshd does not use $SSHD_FILE. Put \"Include /etc/ssh/sshd_config.d/*.conf\" at the top of /etc/ssh/sshd_config, and run the installer again."
  else
    reload_sshd
    note_sshd_port
    return
  fi
  if [ -n "$previous" ]; then echo "$previous" >"$SSHD_FILE"; else rm "$SSHD_FILE"; fi
  warn "$problem" "sshd was left as it was. Port $ssh_port takes pushes without it."
}

note_sshd_port() {
  local settings rule
  settings=$(sshd_settings_for berth)
  for rule in Users Groups; do
    if grep -q "^allow${rule,} " <<<"$settings" && ! grep -qE "^allow${rule,} (berth|\*)(@.*)?$" <<<"$settings"; then
      warn "sshd has Allow$rule, and berth is not in it. Add it there and run the installer again; until then only port $ssh_port takes pushes."
      return
    fi
  done
  sshd_port=$(awk '$1 == "port" { print $2; exit }' <<<"$settings")
  if systemctl is-active --quiet ssh.socket; then
    sshd_port=$(systemctl show ssh.socket --property Listen --value | sed -nE '1s/.*:([0-9]+) .*/\1/p' | grep . || echo "$sshd_port")
  fi
  # For the remotes that Berth's pages show.
  echo "$sshd_port" | write_file 644 "$DATA_DIR/sshd-port"
}
