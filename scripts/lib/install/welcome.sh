# shellcheck shell=bash disable=SC2154
# The first key, and what to do next.

has_keys() { [ -n "$(berth ssh-keys:list)" ]; }

add_first_keys() {
  local own
  own=$(getent passwd "${SUDO_USER:-root}" | cut -d : -f 6)/.ssh/authorized_keys
  if [ -n "$admin_key" ]; then
    berth ssh-keys:import admin <"$admin_key" || fail "Berth is installed. Run the installer again with another --admin-key, or with none."
  elif ! has_keys && [ -s "$own" ]; then
    say "Letting in the keys of $own"
    berth ssh-keys:import admin <"$own" || true
  fi
}

set_email() { [ -z "$email" ] || berth --quiet letsencrypt:set --global email "$email"; }

is_private() { [[ $1 =~ ^(10\.|127\.|192\.168\.|172\.(1[6-9]|2[0-9]|3[01])\.|100\.(6[4-9]|[7-9][0-9]|1[01][0-9]|12[0-7])\.) ]]; }

mention_firewall() {
  local finding
  if has ufw && [[ $(ufw status) == *'Status: active'* ]]; then
    printf '\nThe firewall is on. Open the ports with: ufw allow %s,%s,%s/tcp\n' "$http_port" "$https_port" "$ssh_port"
  elif has firewall-cmd && firewall-cmd --quiet --state; then
    printf '\nThe firewall is on. Open the ports with: firewall-cmd --permanent --add-port={%s,%s,%s}/tcp && firewall-cmd --reload\n' "$http_port" "$https_port" "$ssh_port"
  elif finding=$(berth doctor firewall) && [[ $finding == WARN* ]]; then
    printf '\n%s\n' "$(sed -E 's/^(WARN +firewall)? +//' <<<"$finding")"
  fi
}

welcome() {
  local host web_port='' remote program port=${sshd_port:-$ssh_port}
  read -r host _ < <(berth domains:report --global --domains-global-vhosts)
  : "${host:=$domain}"
  [ "$http_port" = 80 ] || web_port=:$http_port
  remote=ssh://berth@$host:$port/hello program="ssh -p $port berth@$host"
  [ "$port" != 22 ] || remote=berth@$host:hello program="ssh berth@$host"

  echo
  say "Berth is running"
  if [[ $host == *.sslip.io ]]; then
    cat <<TEXT

You gave no domain, so apps are served at http://<app>.$host$web_port. That name leads here through sslip.io, a
public DNS service, with no records to create. One app can also have the bare address:

    $program domains:add hello $address

HTTPS may fail on that name. Everyone who uses sslip.io shares one quota at Let's Encrypt, and it often runs out.
To move to a domain of your own, run the installer again with --domain.
TEXT
  else
    printf '\nCreate these two DNS records:\n\n    %-*s  A  %s\n    *.%s  A  %s\n' $((${#host} + 2)) "$host" "$address" "$host" "$address"
  fi
  if [ -z "$given_address" ] && is_private "$address"; then
    printf '\n%s is a private address. If the server has a public one, run the installer again with --address <that one>.\n' "$address"
  fi
  mention_firewall
  if ! has_keys; then
    printf '\nNo key can push yet. Open this link within an hour to add yours. It works once:\n\n    %s\n' "$(berth setup:link "$address")"
  fi
  if [ -n "$restore" ]; then
    printf '\nThe apps are back. Point their own domains at %s too. Backups go on to %s.\n\n' "$address" "$restore"
  else
    explain_first_push "$remote" "$program"
  fi
  echo "If anything is amiss: sudo berth doctor"
  echo "To prove this server: sudo berth selftest   (deploys, backs up and removes a throwaway app)"
}

# explain_first_push <git remote> <what to type in front of a command>
explain_first_push() {
  local remote=$1 program=$2
  cat <<TEXT

Then, in your app's repository on your own machine:

    git remote add deploy $remote
    git push deploy HEAD

TEXT
  [ -n "$(berth letsencrypt:report --global --letsencrypt-global-email)" ] ||
    echo "For HTTPS:            $program letsencrypt:set --global email <your address>"
  [ -n "$(berth backup:report --backup-repository)" ] || echo "For nightly backups:  $program backup:setup <repository>"
}
