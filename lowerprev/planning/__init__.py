"""Adaptive importance sampling over a set of distributions, for `auto` and `surrogate`.

A *plan* settles where the replications draw their points. It is made on random numbers of its own,
so no plan can bias θ̂ at any member. A poor one widens the interval. Only one that keeps to a part
of the set can miss the optimum, and the result says so. Read the modules in this order:

1. `planner` runs steps 2 to 4 and returns one of the `plans`, from which a `sampler` replicates.
2. `region` finds a defensive mixture that reaches every member. If the set is too large for that
   (see also `overfitting`), `descent` finds a part of it to keep to.
3. `pilot` samples in stages. All its points are `pooled`, and each `stage` finds their optimum.
4. `proposal` turns a stage into the next mixture. For a `rare_event` it fits tilts by
   `cross_entropy`, a `design_point` and any `niches`. For other gambles there are a `tail_probe`
   and a `control_variate`.

`outer` wraps all this in a search over interval inputs. The main constants are in `settings`.

Words that recur:

- A *member* t is one distribution of the set, and the *gamble* f is the model's output. A *margin*
  is the value of a limit state. `sign` is +1 for a lower bound, and −1 for an upper.
- A *replication* is one independent sample. Its *envelope* is θ̂ at its own optimum, which errs
  outwards, and its *holdout* is θ̂ at the pilot's optimum, which errs inwards.
- The *centre* c is the constant in θ̂(t) = c + mean(w_t (f − c)). *Hits* are the effective number
  of points among the terms w |f − c|, which for a rare event are its failures.
- The *cover* is a few members that reach the whole set, and the *defensive* mixture is their share
  of a proposal. Without one the search keeps to a *local* region. The optimum is `tau`.
- A *tilt* is a member whose normal scores are shifted or scaled. It is *thin* if it is narrowed
  across the boundary. A sample's states are (1, d, P).
- The *resolution* is a jump in a replication that the interval allows for, though none showed it.
"""
