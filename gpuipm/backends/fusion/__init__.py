"""Run a formula that is written in the array API as a few passes over memory.

A function marked `gpuipm.backends.space.fused` is called once with symbols in place of its arrays
(`operands`), which records its `expressions`. These are cut into `passes`, each of which a back end
runs as one kernel (`program`), for all later arrays that its `screens` let through.
"""
