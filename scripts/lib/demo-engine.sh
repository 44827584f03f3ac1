# shellcheck shell=bash disable=SC2034,SC2154
# The Docker side of scripts/demo. It reads $scratch and $stays_up, and sets $inside and $base_image.

# The words that run a command where the engine's containers can be reached.
inside=(env)
forwarders=()

# wait_for <pid> <command...>: until the command succeeds, for up to a minute and while the process lives.
wait_for() {
  local pid=$1 try
  shift
  for ((try = 0; try < 600; try++)); do
    if "$@" >/dev/null 2>&1; then return 0; fi
    kill -0 "$pid" 2>/dev/null || return 1
    sleep 0.1
  done
  return 1
}

end_process() {
  [ -n "$1" ] || return 0
  kill "$1" 2>/dev/null
  wait "$1" 2>/dev/null
}

start_engine() {
  if has docker && docker info >/dev/null 2>&1; then
    DOCKER_HOST=${DOCKER_HOST:-$(docker context inspect --format '{{.Endpoints.docker.Host}}')}
    export DOCKER_HOST
    say "Using the Docker engine at $DOCKER_HOST"
    return
  fi
  is_debian_root || fail "No Docker engine answers this user." \
    "Start Docker and join its group, or on Debian or Ubuntu run: sudo scripts/demo"
  say "No Docker engine is running, so the demo starts a private one. It leaves the firewall and routes alone."
  need_engine
  [ -z "$stays_up" ] || need_commands slirp4netns:slirp4netns
  # slirp4netns answers DNS at this address, once connect_engine has started it.
  echo 'nameserver 10.0.2.3' >"$scratch/resolv.conf"
  # shellcheck disable=SC2016
  setsid scripts/lib/isolated bash -c '[ -z "$2" ] || mount --bind "$1/resolv.conf" /etc/resolv.conf
    exec scripts/lib/private-engine "$1/engine"' - "$scratch" "$stays_up" </dev/null &
  engine_pid=$!
  export DOCKER_HOST=unix://$scratch/engine/docker.sock
  wait_for "$engine_pid" docker info || fail "The engine did not start:" "$(tail -n 5 "$scratch/engine/docker.log")"
  inside=(nsenter "--net=/proc/$engine_pid/ns/net")
}

# The example's base image is made of this machine's node, a shell and their libraries, so nothing is pulled.
import_base_image() {
  local root=$scratch/base node file
  node=$(node -p process.execPath)
  say "Making a base image from this machine's Node, in place of the example's node:24-slim"
  mkdir -p "$root/usr/local/bin"
  cp "$node" "$root/usr/local/bin/node"
  for file in /bin/{sh,ls,cat} $(ldd "$node" /bin/{sh,ls,cat} | grep -v ':$' | grep -o '/[^ ]*' | sort -u); do install -D "$file" "$root$file"; done
  # Debian's own node keeps some of its modules here.
  if ldd "$node" | grep libnode >/dev/null; then cp -aL --parents /usr/share/nodejs/{cjs-module-lexer,undici,acorn,acorn-walk,minimatch} "$root" 2>/dev/null || true; fi
  chmod -R a+rX "$root"
  base_image=berth-demo-base:${scratch##*.}
  tar -C "$root" -c . | docker import --change 'ENV PATH=/usr/local/bin:/bin' - "$base_image" >/dev/null
  rm -rf "$root"
}

# Gives a private engine a way out, for pulling images, and brings the given ports to the machine's loopback.
connect_engine() {
  [ -n "${engine_pid:-}" ] || return 0
  setsid slirp4netns --configure --disable-host-loopback --api-socket "$scratch/slirp.sock" "$engine_pid" tap0 \
    >"$scratch/slirp.log" 2>&1 </dev/null &
  slirp_pid=$!
  wait_for "$slirp_pid" test -S "$scratch/slirp.sock" || fail "slirp4netns did not start:" "$(cat "$scratch/slirp.log")"
  local side place
  for side in inside outside; do
    if [ $side = inside ]; then place=("${inside[@]}"); else place=(env); fi
    "${place[@]}" setsid node scripts/lib/forward-ports.mjs $side "$scratch" "$@" >"$scratch/$side.log" 2>&1 </dev/null &
    forwarders+=($!)
    wait_for $! grep -qs "forwarding ${*: -1}" "$scratch/$side.log" || fail "The ports could not be forwarded:" "$(cat "$scratch/$side.log")"
  done
}

stop_engine() {
  local installation=
  [ ! -s "$scratch/data/berth.db" ] || installation=$(node -p "
    new (require('better-sqlite3'))(process.argv[1]).prepare('SELECT id FROM installation').pluck().get()
  " "$scratch/data/berth.db")
  {
    if [ -n "$installation" ]; then
      docker ps -aq --filter "label=berth.installation=$installation" | xargs -r docker rm -fv
      docker network ls -q --filter "label=berth.installation=$installation" | xargs -r docker network rm
      docker images --format '{{.Repository}}:{{.Tag}}' "berth-$installation" | xargs -r docker rmi
    fi
    [ -z "${base_image:-}" ] || docker rmi "$base_image"
  } >/dev/null 2>&1
  local pid
  for pid in "${forwarders[@]}" "${slirp_pid:-}"; do end_process "$pid"; done
  end_process "${engine_pid:-}"
}
