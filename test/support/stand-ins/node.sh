# shellcheck shell=bash
# The Node apps, their packages and their package managers.

NODE_APPS=(pnpm yarn yarn-berry bun vite monorepo pnpm-monorepo)

pinned_manager() { node -p "require('$APP_FIXTURES/$1/package.json').packageManager.split('@')[1]"; }

# mirror_npm_packages <mirror's name> <app or package@version>...
mirror_npm_packages() { node /srv/test/support/stand-ins/npm-mirror.ts "$MIRROR_URL/$1" "${@:2}"; }

node_managers() { echo "pnpm@$(pinned_manager pnpm)" yarn@1 "@yarnpkg/cli-dist@$(pinned_manager yarn-berry)" bun@1; }

mirror_node_packages() {
  local managers
  read -ra managers < <(node_managers)
  mirror_npm_packages node "${NODE_APPS[@]}" "${managers[@]}"
}

# Each has a prefix of its own, because both Yarns are called yarn.
use_manager() {
  local prefix=/tmp/managers/${1//[@\/]/-}
  [ -d "$prefix" ] || npm install --global --prefix "$prefix" "$1"
  PATH=$prefix/bin:$PATH
}

# lock_node_app <mirror's name> <app>
lock_node_app() (
  registry=$MIRROR_URL/$1/
  start_app "$2" "NPM_CONFIG_REGISTRY=$registry"
  case $2 in
  pnpm*)
    use_manager "pnpm@$(pinned_manager "$2")"
    pnpm install --lockfile-only
    ;;
  yarn)
    use_manager yarn@1
    yarn install --registry "$registry"
    ;;
  yarn-berry)
    use_manager "@yarnpkg/cli-dist@$(pinned_manager "$2")"
    printf 'npmRegistryServer: "%s"\nunsafeHttpWhitelist:\n  - %s\n' "$registry" "$MIRROR_HOST" >.yarnrc.yml
    YARN_ENABLE_TELEMETRY=0 yarn install --mode=update-lockfile
    ;;
  bun)
    use_manager bun@1
    bun install --lockfile-only
    ;;
  *) npm install --package-lock-only --no-audit ;;
  esac
  rm -rf node_modules .yarn
)

lock_node_apps() {
  local app
  for app in "${NODE_APPS[@]}"; do lock_node_app node "$app"; done
}

fill_npm_mirror() { within node-slim "$1" mirror_npm_packages npm npm; }
fill_npm_app() { within_beside_mirror node-slim "$1" lock_node_app npm npm; }
fill_example_mirror() {
  within node-slim "$1" mirror_npm_packages example \
    "postgres@$(node -p "require('./examples/postgres/package-lock.json').packages['node_modules/postgres'].version")"
}
fill_node_mirror() { within node-slim "$1" mirror_node_packages; }
fill_runtimes_mirror() { within node-slim "$1" mirror_npm_packages runtimes "node-linux-$(node -p process.arch)@4.0.0" deno@2; }
fill_node_apps() { within_beside_mirror node-slim "$1" lock_node_apps; }

# The benchmark needs this app alone, so it has a mirror of its own.
need_npm_app() {
  cached mirror-npm fill_npm_mirror
  cached apps-npm fill_npm_app
}

need_node_apps() {
  cached mirror-node fill_node_mirror
  cached apps-node fill_node_apps
  cached mirror-runtimes fill_runtimes_mirror
}
