# shellcheck shell=bash disable=SC2154
# The berth user and its systemd unit.

NEEDRESTART_FILE=/etc/needrestart/conf.d/berth.conf

berth() { "$BERTH" "$@"; }

prepare_user() {
  getent group berth >/dev/null || groupadd --system berth
  # sshd runs its forced command through the shell, and refuses a locked account. "*" matches no password.
  getent passwd berth >/dev/null || useradd --system --gid berth --home-dir "$DATA_DIR" --shell /bin/sh --password '*' berth
  mkdir -p "$DATA_DIR"
  chmod 700 "$DATA_DIR"
  [ "$(stat -c %U "$DATA_DIR")" != berth ] || return 0
  # It may be from a Berth that ran as root. What apps have written keeps its owners.
  find "$DATA_DIR" -depth ! -path "$DATA_DIR/storage/*" -exec chown --no-dereference berth:berth {} +
  [ ! -d "$DATA_DIR/storage" ] || chown -R --no-dereference --from=:32767 :berth "$DATA_DIR/storage"
}

point_current_at() {
  ln -sfn "$1" "$HOME_DIR/next"
  mv -T "$HOME_DIR/next" "$HOME_DIR/current"
}

install_command() {
  # shellcheck disable=SC2016
  printf '#!/bin/sh\nPATH=%s/bin:$PATH exec %s/current/node %s/current/dist/main.js "$@"\n' "$HOME_DIR" "$HOME_DIR" "$HOME_DIR" | write_file 755 "$BERTH"
  ln -sfn "$BERTH" /usr/local/bin/berth
}

service_state() { { cat "$SETTINGS" "$UNIT" && readlink "$HOME_DIR/current"; } 2>/dev/null || true; }

start_release() {
  # What the last whole run started, which after a run that was cut off is not what is installed.
  local started=$HOME_DIR/started before previous began file
  before=$(cat "$started" 2>/dev/null) || true
  # The unit writes last-ready, except that of a version before 1.0.0.
  previous=$(readlink -e "$(grep -s . "$HOME_DIR/last-ready" || tail -n 1 <<<"$before")") || true
  note_format
  for file in "$SETTINGS" "$UNIT"; do [ ! -e "$file" ] || cp -p "$file" "$file.before"; done
  save_settings
  install -m 644 systemd/berth.service "$UNIT"
  point_current_at "$release"
  install_command
  # Ubuntu would restart Berth after every upgrade, for an nginx that a restart leaves running.
  # shellcheck disable=SC2016
  [ ! -d "$(dirname $NEEDRESTART_FILE)" ] || echo '$nrconf{override_rc}{qr(^berth\.service$)} = 0;' >$NEEDRESTART_FILE
  systemctl daemon-reload
  systemctl enable --quiet berth
  if [ "$before" = "$(service_state)" ] && systemctl is-active --quiet berth; then
    say "Berth is up to date"
  else
    say "Starting Berth"
    began=$(date +%s)
    systemctl restart berth 2>/dev/null || go_back "$previous" "$began"
  fi
  service_state | write_file 600 "$started"
  rm -f "$SETTINGS.before" "$UNIT.before" "$FORMAT_BEFORE"
  remove_old_releases
  berth server:id >"$(dirname "$SETTINGS")/installation"
}

# go_back <the release that ran before, if any> <when the new one was started>
go_back() {
  local why file
  journalctl --sync
  why=$(journalctl --identifier berth --since "@$2" --output cat | tail -n 8)
  systemctl stop berth
  [ -n "$1" ] || fail "Berth did not start:" "$why" "Mend that, and run the installer again."
  undo_migration
  point_current_at "$1"
  for file in "$SETTINGS" "$UNIT"; do [ ! -e "$file.before" ] || mv "$file.before" "$file"; done
  systemctl daemon-reload
  systemctl start berth 2>/dev/null || fail "Berth did not start:" "$why" "Nor does the version before. See why with: journalctl -u berth -n 20"
  rm -f "$FORMAT_BEFORE"
  fail "The new Berth did not start:" "$why" "The version and the settings from before are running again."
}
