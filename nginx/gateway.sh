#!/usr/bin/env bash
# The program of the cluster's gateway container. docs/cluster.md explains the design.
# Berth keeps one line for each service in /services: its /24, its name, how many replicas it has, and their ports.
# A gateway outlives an upgrade of Berth, so that line is part of the data format.
network=$1 load_module=$2 half_close=$3
config=/dev/shm/nginx.conf pid=/dev/shm/nginx.pid
# Passing bytes on is little work, and fewer workers do more of it at each waking.
workers=$((($(nproc) + 3) / 4))
most_processes=$((16 * workers + 8))

# A line with the name and the address, for each address that Swarm's DNS has for one of these names.
look_up() {
  getent ahostsv4 "$@" | while read -r address kind name; do
    owner=${name:-$owner}
    if [ "$kind" = STREAM ]; then echo "$owner $address"; fi
  done | sort
}

pause() {
  sleep 1 &
  wait $! || true
}

render() {
  local names='' targets='' upstreams='' listens=''
  while read -r prefix service count ports; do
    local pattern=^${prefix//./\\.}
    # From .101 on, an address leads to one replica or nowhere. Below that, it leads to any if need be.
    names+="~$pattern\.1(?:0(\d)|(\d\d))\$ $service-\$1\$2; ~$pattern\. $service;"
    for port in $ports; do
      [[ $listens == *"listen $port "* ]] || listens+="listen $port backlog=4096;"
    done
    # With one replica, its service's name says as much, and a restart needs no reload.
    [ "$count" -gt 1 ] || continue
    # shellcheck disable=SC2046
    while read -r replica address; do
      for port in $ports; do
        [[ $targets == *" $replica-$port;"* ]] && continue
        targets+="$prefix.${replica##*-}:$port $replica-$port;"
        upstreams+="upstream $replica-$port { server $address:$port fail_timeout=5s; server $prefix.99:$port backup max_fails=0; }"
      done
    done < <(look_up $(seq -f "$service-%g" "$count"))
  done <<<"$services"
  cat <<CONFIG
$load_module
daemon off; pid $pid; error_log stderr crit; worker_processes $workers; worker_rlimit_nofile 32768; worker_shutdown_timeout 6h;
events { worker_connections 16384; }
stream {
  resolver 127.0.0.11 valid=1s ipv6=off; resolver_timeout 2s; map_hash_bucket_size 128; map_hash_max_size 65536;
  proxy_connect_timeout 2s; proxy_timeout 24d; proxy_socket_keepalive on; proxy_buffer_size 32k; $half_close
  # No app may call another through the gateway.
  allow $network.0.0/16; deny all;
  map \$server_addr \$name { $names }
  map \$server_addr:\$server_port \$target { default \$name:\$server_port; $targets }
  $upstreams
  ${listens:+server { $listens proxy_pass \$target; \}}
}
CONFIG
}

# The container answers for every address of its network but those of the first /24, which are Docker's.
for bits in {0..7}; do ip route replace local "$network.$((1 << bits)).0/$((24 - bits))" dev lo || exit 1; done

trap exit TERM
# Berth sends it after a change, to end the pause.
trap : USR1
touch /services
while [ -z "${nginx:-}" ] || kill -0 "$nginx"; do
  # Each reload leaves workers behind for as long as they have a WebSocket. While there are many, only Berth's changes count.
  processes=(/proc/[0-9]*)
  if [[ ${#processes[@]} -gt $most_processes && $services == "$(</services)" ]]; then pause && continue; fi
  services=$(</services)
  # shellcheck disable=SC2046
  now="$services $(look_up $(cut -d ' ' -f 2 <<<"$services"))"
  # A change is acted on twice, since a replica's own name can appear just after its service's.
  if [[ -n $services && $now$now != "${last:-}${before_last:-}" ]] && render >"$config.new" && ! cmp -s "$config.new" "$config"; then
    mv "$config.new" "$config"
    # Connections that are open stay with the workers that have them.
    if [ -n "${nginx:-}" ]; then kill -HUP "$nginx"; else
      setpriv --reuid 65534 --regid 65534 --clear-groups nginx -c "$config" &
      nginx=$!
      until [ -s "$pid" ]; do kill -0 "$nginx" && sleep 0.02 || exit 1; done
    fi
  fi
  before_last=${last:-} last=$now
  pause
done
exit 1
