"""The `view` command's job: a page in the browser that shows dumps.

The page, in static/, only places pictures and draws figures. All of them come from the simulator.
"""
