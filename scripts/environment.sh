# Sourced by the wrappers: creates .venv when it is missing or older than pyproject.toml.
# Usage: ensure_environment [EXTRA]. Sets $root and $python.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
python="$root/.venv/bin/python"

ensure_environment() {
    local extra="${1:-}"
    local stamp="$root/.venv/installed-${extra:-base}"
    if [ -x "$python" ] && cmp -s "$root/pyproject.toml" "$stamp"; then
        return
    fi
    if [ ! -x "$python" ]; then
        local base="${PYTHON:-python3}"
        if ! "$base" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "rhoscope needs Python 3.11 or later; set PYTHON to such an interpreter." >&2
            exit 2
        fi
        "$base" -m venv "$root/.venv" >&2
    fi
    echo "Installing rhoscope into $root/.venv (once; a few minutes)..." >&2
    "$python" -m pip install --quiet --editable "$root${extra:+[$extra]}" >&2
    cp "$root/pyproject.toml" "$root/.venv/installed-base"
    cp "$root/pyproject.toml" "$stamp"
}
