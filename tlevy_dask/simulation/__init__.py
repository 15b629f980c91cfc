"""The pipeline that turns a process into paths, and the lazy datasets that are made with it.

A run is cut into blocks of paths by times. Each block passes through four stages, and no stage asks
which kind another is.

1. A `noise.NoiseSource` draws the random part of each step, from the seed, the path and the step.
2. A `transitions.Transition` says how that noise becomes values.
3. An `outputs.Output` computes what is kept: a variable of the dataset, or a payoff for each path.
4. A destination asks for blocks and takes their outputs: a lazy array (`scheduling.graph`), or a
   `scheduling.execution.Destination`, which is an estimate in memory or a store.

`paths.PathGenerator` joins the first two stages. `arguments` checks a call, and `plan` builds its
generator. ``time/`` holds meshes and dates, and ``scheduling/`` holds what is specific to Dask.
"""
