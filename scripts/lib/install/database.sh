# shellcheck shell=bash
# Takes Berth's database back to its former format, when a new version has migrated it and then failed to start.

DATABASE=$DATA_DIR/berth.db
# It is there from before a new version is started until one of the two is ready. The unit removes it too.
FORMAT_BEFORE=$HOME_DIR/format-before

# As the berth user, since SQLite makes files beside the database that the daemon has to open.
in_database() { (cd / && umask 077 && runuser -u berth -- sqlite3 -init /dev/null -bail -cmd '.timeout 10000' "$DATABASE" "$@"); }

format_now() { if [ -s "$DATABASE" ]; then in_database 'PRAGMA user_version' 2>/dev/null || true; fi; }

# After a run that was cut off, the database may be migrated already, and that run's note still holds.
note_format() {
  if [ -e "$FORMAT_BEFORE" ] && ! systemctl is-active --quiet berth; then return; fi
  format_now | write_file 600 "$FORMAT_BEFORE"
}

# Call it while Berth is stopped. The daemon copies the database before it migrates it.
undo_migration() {
  local before now kept
  before=$(cat "$FORMAT_BEFORE" 2>/dev/null) || return 0
  now=$(format_now)
  [[ -n $before && ${now:-0} -gt $before && -s $DATABASE.format-$before ]] || return 0
  kept=$DATABASE.failed-upgrade-$(date -u +%Y%m%dT%H%M%SZ)
  # .restore is one transaction, so a run that is cut off leaves one whole database or the other.
  if in_database ".backup $kept" ".restore $DATABASE.format-$before"; then
    warn "The new version had changed the database's format, so the copy from just before that is back in place." \
      "The changed one is kept as $kept, which you can delete."
  else
    warn "The database could not be taken back to format $before. Its copy in that format is $DATABASE.format-$before."
  fi
}
