# shellcheck shell=bash disable=SC2154
# Docker, git and nginx stay, as other things may have come to use them.

uninstall_berth() {
  local id nginx
  id=$(cat "$(dirname "$SETTINGS")/installation" 2>/dev/null) || true
  disconnect_sshd
  if [ -e "$UNIT" ]; then
    systemctl disable --quiet --now berth
    # Its nginx outlives it.
    nginx=$(cat "$DATA_DIR/nginx/nginx.pid" 2>/dev/null) || true
    if grep -qs berth.service "/proc/${nginx:-none}/cgroup"; then kill "$nginx"; fi
    rm -f "$UNIT" "$NEEDRESTART_FILE"
    systemctl daemon-reload
  fi
  if [ -n "$id" ] && has docker; then remove_from_docker "$id.db" && remove_from_docker "$id"; fi
  rm -rf "$HOME_DIR"
  [ "$(cat "$DOCKER_SETTINGS" 2>/dev/null)" != "$NO_DOCKER_CLEANUP" ] || rm "$DOCKER_SETTINGS"
  [ "$(readlink /usr/local/bin/berth)" != "$BERTH" ] || rm /usr/local/bin/berth
  if [ -z "$purge" ]; then
    say "Berth is removed, and its apps are stopped"
    printf '       %s\n' "Their data stays in $DATA_DIR and their images in Docker, so installing again brings them back." \
      "To delete those too: sudo scripts/install --uninstall --purge"
    return
  fi
  rm -rf --one-file-system "$DATA_DIR" "$(dirname "$SETTINGS")"
  if [ "$(getent passwd berth | cut -d : -f 6)" = "$DATA_DIR" ]; then userdel --force berth 2>/dev/null; fi
  say "Berth is removed, with its apps and all their data"
  printf '       %s\n' "Docker's build cache may still hold their code. To empty it, for every user of Docker: docker builder prune --all"
}

remove_from_docker() {
  local own=(--quiet --filter "label=berth.installation=$1")
  {
    # This fails where there is no cluster.
    { docker service ls "${own[@]}" 2>/dev/null || true; } | xargs -r docker service rm
    docker ps "${own[@]}" | xargs -r docker stop --time 30
    docker ps --all "${own[@]}" | xargs -r docker rm --force --volumes
    docker network ls "${own[@]}" | xargs -r docker network rm
    [ -z "$purge" ] || docker images --format '{{.Repository}}:{{.Tag}}' "berth-$1*" | xargs -r docker rmi
  } >/dev/null || warn "Docker did not remove all of Berth's containers. See them with: docker ps --all"
}
