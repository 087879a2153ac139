"""Algorithm 1 of Aristoff, Lelièvre and Simpson. It prints nothing and knows no file format.

`dephasing` and `parallel_step` are the paper's steps; `trajectory` and `exits` string them together
with decorrelation. All that a run has done so far is in one progress object, which is consistent
whenever `Crew.tick` is called. Each function can be entered again from there.
"""
