BIN := $(CURDIR)/.venv/bin
LAYERS := agents streams infra models schemas

.PHONY: lint

# mypy and import-linter cannot follow the folder mapping in pyproject.toml, so they get the package as a tree of links.
lint:
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && mkdir "$$tree/xvamon" && \
	ln -s "$(CURDIR)"/app/* $(LAYERS:%="$(CURDIR)/%") "$$tree/xvamon" && status=0 && \
	{ "$(BIN)/ruff" check . || status=1; \
	  "$(BIN)/ruff" format --check . || status=1; \
	  cd "$$tree"; \
	  "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p xvamon || status=1; \
	  "$(BIN)/lint-imports" --no-cache --no-logo "$(CURDIR)/pyproject.toml" || status=1; \
	  exit $$status; }
