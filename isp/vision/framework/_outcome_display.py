"""An outcome in a notebook."""

import numpy as np

from isp import notebook
from isp.vision.framework.outcome import Outcome


def html(outcome: Outcome) -> str:
    """Show the picture, what the array holds, and how many features were found."""
    data = outcome.data
    rows = [("Data", f"{notebook.size(data.shape)}, {data.dtype}")]
    if data.dtype == bool:
        rows.append(("Set", f"{np.count_nonzero(data) / data.size:.2%} of the pixels"))
    else:
        label = "Labels" if outcome._is_labels else "Range"
        rows.append((label, f"{data.min():.6g} to {data.max():.6g}"))
    # `features` would measure every region of a label image, which takes too long for a glance.
    found = outcome._features or {}
    rows += [(kind.capitalize(), str(len(items))) for kind, items in found.items()]
    return notebook.html("Outcome", outcome.picture(), rows)
