-- The login with which Grafana reads. Run it with psql 15 or later, once a worker has made the tables.
-- It takes the password from GRAFANA_DATABASE_PASSWORD, and can be run again.
\set ON_ERROR_STOP on
\getenv password GRAFANA_DATABASE_PASSWORD

BEGIN;
SELECT 'CREATE ROLE xvamon_grafana' WHERE to_regrole('xvamon_grafana') IS NULL \gexec
ALTER ROLE xvamon_grafana LOGIN PASSWORD :'password' CONNECTION LIMIT 10;
ALTER ROLE xvamon_grafana SET default_transaction_read_only = on;
ALTER ROLE xvamon_grafana SET statement_timeout = '20s';
-- The planner guesses high for rows unpacked from JSON, and would spend longer compiling a query than running it.
ALTER ROLE xvamon_grafana SET jit = off;

-- Any viewer can send Grafana a query of their own, so this is only what the dashboards show: no trades, for one.
GRANT SELECT ON limit_standings, netting_sets, breaches, acknowledgements, exposures, exposure_history, sensitivities,
    surrogate_audits TO xvamon_grafana;
GRANT SELECT (source, reason, stored_at) ON dead_letters TO xvamon_grafana;
COMMIT;
