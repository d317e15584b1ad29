"""Make the coastlines that ship with the package, from Natural Earth's land at 1:110 million.

    npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
    python examples/make_coastlines.py package/land-110m.json xshapley/plot/coastlines.npz

Natural Earth is in the public domain; `world-atlas` is Mike Bostock's TopoJSON edition of it.
"""

import json
import sys
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    topology = json.loads(Path(sys.argv[1]).read_text())
    scale, shift = (np.array(topology["transform"][key]) for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    hundredths = np.round(100 * np.concatenate(arcs)).astype("int16")
    np.savez_compressed(sys.argv[2], points=hundredths, lengths=[len(arc) for arc in arcs])
