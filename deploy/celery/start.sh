#!/usr/bin/env bash
# Start a cluster on this machine: PostgreSQL, Redis, Celery workers and the UI. Ctrl-C stops it.
#   deploy/celery/start.sh HOME [WORKERS] [PORT]
# Needs Debian's postgresql and redis-server, and nowcast with its celery extra on the PATH.
set -euo pipefail

home=$(realpath "${1:?usage: start.sh HOME [WORKERS] [PORT]}")
workers=${2:-2}
port=${3:-3000}
postgres=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
for tool in "$postgres/initdb" redis-server celery nowcast; do
    command -v "$tool" >/dev/null || { echo "$tool is missing; see docs/scale-out.md" >&2; exit 1; }
done

cluster=$home/cluster
sockets=$(mktemp -d)  # both servers listen here alone, so no port is open to other users
mkdir -p "$cluster/postgres"
as_database_user=()
if [ "$(id -u)" = 0 ]; then  # PostgreSQL refuses to run as root
    chown postgres "$cluster/postgres" "$sockets"
    as_database_user=(runuser -u postgres --)
fi
database() { (cd / && "${as_database_user[@]}" "$postgres/$1" -D "$cluster/postgres" "${@:2}"); }

started=()
stop() {
    for ((i = ${#started[@]} - 1; i >= 0; i--)); do
        kill "${started[i]}" 2>/dev/null && wait "${started[i]}" || true
    done
    database pg_ctl stop -m fast >/dev/null || true
    rm -rf "$sockets"
}
trap stop EXIT
trap exit INT TERM

[ -f "$cluster/postgres/PG_VERSION" ] || database initdb -U nowcast -A trust -E UTF8 >/dev/null
database pg_ctl start -w -l "$cluster/postgres/server.log" -o "-k $sockets -h ''" >/dev/null
redis-server --port 0 --unixsocket "$sockets/redis" --save '' --dir "$cluster" >"$cluster/redis.log" &
started+=($!)

export NOWCAST_HOME=$home NOWCAST_DAGSTER_HOME=$cluster DAGSTER_HOME=$cluster
export NOWCAST_POSTGRES_URL="postgresql+psycopg2://nowcast@/postgres?host=$sockets"
export NOWCAST_REDIS_URL="redis+socket://$sockets/redis"
sed "s/limit: 2 /limit: $workers /" "$(dirname "$0")/dagster.yaml" >"$cluster/dagster.yaml"

for number in $(seq "$workers"); do
    setsid celery -A nowcast_pipeline.orchestration.worker worker -Q dagster -n "worker$number@%h" \
        >"$cluster/worker$number.log" 2>&1 &
    started+=($!)
    echo $! >"$cluster/worker$number.pid"
done
nowcast ui --port "$port" &
started+=($!)
wait $!
