# Sourced by run and test: makes .venv with the given extras, once for each state of pyproject.toml.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${EPIDASK_VENV:-$root/.venv}

ensure_environment() {
  local stamp="$venv/installed$1"
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epidask needs Python 3.11 or later: set PYTHON.")'
    echo "Installing epidask into $venv" >&2
    "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --editable "$root$1" >&2
    cp "$root/pyproject.toml" "$stamp"
  fi
  export PATH="$venv/bin:$PATH"
}
