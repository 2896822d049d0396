"""Check, test and time a GPU within a few minutes: ``python -m bench.gpu``.

`schedule` shares the time among the parts and writes the report. Their jobs are in `checks`,
`suite` and `table`, and run in a `worker`.
"""
