# shellcheck shell=bash disable=SC2154
# --restore: from a new server to one that serves the old one's apps.

# It is read first, so that nobody waits for a prompt and no other program takes it. Base64 keeps UTF-16 whole.
read_recovery_lines() {
  [ -n "$restore" ] || return 0
  local typed='' name value names=(RESTIC_PASSWORD)
  if [ -t 0 ]; then
    [[ $restore != s3:* && $restore != http* ]] || names+=(AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY)
    for name in "${names[@]}"; do
      read -rsp "$name: " value && echo
      typed+="$name='${value//\'/\'\\\'\'}'"$'\n'
    done
    recovery_lines=$(printf %s "$typed" | base64)
  else
    recovery_lines=$(head -c 65536 | base64)
  fi
  [ -n "$recovery_lines" ] || fail "--restore needs the lines that backup:setup printed, on standard input. Nothing was installed." \
    "Run: sudo scripts/install --restore $restore < <file>"
}

restore_backup() {
  [ -n "$restore" ] || return 0
  local said
  say "Opening $restore"
  said=$(printf %s "$recovery_lines" | base64 --decode | berth backup:setup --existing "$restore" 2>&1 >/dev/null) ||
    { echo "$said" >&2 && fail "Berth is installed, and nothing is restored. Mend that, and run the installer again in the same way."; }
  [ -z "$said" ] || echo "$said" >&2
  berth backup:restore --from latest </dev/null || {
    set_email
    fail "Berth is installed, but the restore is not complete." "Do what the lines above say, with sudo in front. See the backups with: sudo berth backup:list"
  }
}
