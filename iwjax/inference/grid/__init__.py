"""Quadrature on a grid, and everything else that needs one or two free parameters.

**Coordinates.** A location-scale family, such as the Weibull or the log-normal, is a fixed
distribution of z(t) = rate · t^(±shape). The grid's axes are the log shape, and u = log z at a time
among the data. These two are nearly independent, and neither overflows. The code calls the axes
"shape" and "u" for any model: for a family made by `define`, they are the logarithms of its two
free parameters, the *outer* and the *inner*. With one free parameter the grid has a single column.
A fixed or discrete shape has a column for each of its values, which are called *atoms*.

**The method**, for one data set:

    1. Check that the posterior is proper, which no finite set of nodes could tell.
    2. Find the *span* of the shape's marginal: the range within which its log density is less than
        a given *depth* below its peak. Put the grid's *columns* across that span.
    3. In each column, find the mode in u and the span around it, and put the *rows* there. So the
        grid follows the posterior's *ridge*, the curve of those modes.
    4. Weight each node by the density times the area of its cell. This is the midpoint rule, whose
        error falls geometrically for a smooth density that dies away at both ends.
    5. A moment is then a weighted sum. A CDF comes from a cosine series through the weights, and a
        quantile from inverting that CDF. The last terms of the series estimate the error.
    6. While an answer's estimated error is above the tolerance, try another method or a finer grid.

A *rough* grid is small, and is placed by short searches. A *careful* one is larger, and solves for
the ends of every column. A batch tries the rough ones first.

**The files**, in the order in which to read them:

| subject           | file              | what it holds                                         |
| ----------------- | ----------------- | ----------------------------------------------------- |
| the density       | `parametrisation` | the map between named parameters and the two axes     |
|                   | `likelihood`      | the likelihood, computed a column at a time           |
|                   | `density`         | the log-posterior, and its mode and span in a column  |
|                   | `problem`         | `GridProblem`, which the rest of the package calls    |
| building a grid   | `grid`            | the nodes and their weights                           |
|                   | `placement`       | steps 2 to 4                                          |
|                   | `refinement`      | the sizes of grid, and the order of trying them       |
|                   | `summary`         | the part of a grid that a large batch stores          |
| answers           | `quadrature`      | the entrance, `by_quadrature`; and moments            |
|                   | `choice`          | which method answers which question, on which grid    |
|                   | `cdfs`            | CDFs by integrating along one axis                    |
|                   | `expansion`       | CDFs as a cosine series in the quantity itself        |
|                   | `count_series`    | the same for a large number of failures to come       |
|                   | `convolution`     | the grid of u plus an independent variable            |
| existence         | `existence`       | whether a location-scale posterior is proper          |
|                   | `survey`          | the same for a defined family, and where its mass is  |
|                   | `finite_moments`  | proofs that a moment is finite                        |
|                   | `moment_tails`    | a numerical check, where there is no proof            |
| other estimators  | `maximum`         | the MLE and the posterior mode                        |
|                   | `profile`         | profile-likelihood intervals                          |
|                   | `gamma_mixture`   | grids for a posterior that is known in closed form    |
|                   | `samplers/`       | exact samplers, and coordinates for Markov chains     |
"""
