"""Draw the manual's pictures, each with a script of the gallery."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent
SCRIPTS = {
    "crash": "plot_crash",
    "dependence": "plot_dependence",
    "interference": "plot_interference_and_bearing",
    "intervals": "plot_intervals",
    "separation": "plot_ica_photographs",
    "shapes": "plot_cumulants_and_shape",
    "stream": "plot_stream",
    "textures": "plot_scales_of_textures",
    "through_noise": "plot_ica_through_noise",
}

if __name__ == "__main__":
    plt.switch_backend("agg")
    for picture, script in SCRIPTS.items():
        runpy.run_path(str(DOCS.parent / "examples" / f"{script}.py"))
        plt.savefig(DOCS / f"{picture}.png", dpi=90)
        plt.close("all")
