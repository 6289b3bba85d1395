"""The HTTP side: a JSON API, metrics, and the dashboard's files. docs/http-api.md describes it.

`listener` serves `application`, whose table of routes names the roles of each. Handlers are in
`work`, `grid` and `monitoring`. They read a request through `call`, ask the keeper as a gRPC
service would, and answer with `views`.
"""
