# Build from the repository's root: docker build -f infra/deploy/Dockerfile -t xvamon .
FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir uv
ENV UV_PROJECT_ENVIRONMENT=/opt/xvamon UV_NO_CACHE=1 UV_PYTHON_DOWNLOADS=never
WORKDIR /source
COPY pyproject.toml README.md ./
RUN uv sync --no-dev --no-install-project
COPY . .
RUN uv sync --no-dev --no-editable

FROM python:3.11-slim-bookworm
COPY --from=build /opt/xvamon /opt/xvamon
RUN useradd --create-home --uid 10001 xvamon
USER 10001
WORKDIR /home/xvamon
ENV PATH=/opt/xvamon/bin:$PATH
# Compiles the engine into the user's cache, for the processor that builds the image. Another compiles on first use.
RUN python -c "from xvamon.agents.warm_up import warm_up; warm_up()"
EXPOSE 6066
ENTRYPOINT ["xvamon"]
CMD ["run"]
