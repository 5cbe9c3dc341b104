"""Draw napari.png: xvfb-run -a -s "-screen 0 1400x900x24" python make_napari_picture.py OUT.png"""

import sys
import tempfile
import time

from PIL import Image
from qtpy.QtWidgets import QApplication

import cavityscope as cs
from cavityscope.viewer.widget import open_window


def main(out: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scene = cs.Scene(size=(256, 256), needle=90, debris=3)
        experiment = cs.simulate_experiment(folder, cavities=[(150, 0)], scene=scene, model="table")
        bench = open_window(str(experiment), {}, None, None, 1).bench
        bench.viewer.window.resize(1200, 800)
        bench.choose("point", [136, 112])
        bench.choose("region", [34, 16, 228, 226])
        bench.measure()
        while bench.background.task:
            QApplication.processEvents()
            time.sleep(0.02)
        bench.scene.go_to(bench.scene.stack.frames - 2)
        bench.viewer.reset_view()
        for _ in range(10):
            QApplication.processEvents()
        picture = Image.fromarray(bench.viewer.screenshot(canvas_only=False, flash=False))
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(out, optimize=True)
        bench.close()


if __name__ == "__main__":
    main(sys.argv[1])
