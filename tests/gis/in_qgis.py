"""Open the named layers of a GeoPackage in QGIS, and print as JSON how they are drawn. It runs in QGIS's Python."""

import json
import os
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsRenderContext, QgsVectorLayer
from qgis.PyQt.QtCore import QSize

PIXELS = 100


def features_drawn(layer):
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    context.expressionContext().setFields(layer.fields())
    renderer.startRender(context, layer.fields())
    count = 0
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        count += bool(renderer.symbolsForFeature(feature, context))
    renderer.stopRender(context)
    return count


def colours(layer):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(PIXELS, PIXELS))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return sorted({image.pixelColor(x, y).name() for x in range(PIXELS) for y in range(PIXELS)})


def describe(path, name):
    layer = QgsVectorLayer(f"{path}|layername={name}", name, "ogr")
    seen = {"renderer": layer.renderer().type(), "colours": colours(layer), "drawn": features_drawn(layer)}
    for item in layer.renderer().legendSymbolItems():
        layer.renderer().checkLegendSymbolItem(item.ruleKey(), True)
    return seen | {"drawn_with_all_ticked": features_drawn(layer)}


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps({name: describe(sys.argv[1], name) for name in sys.argv[2:]}), flush=True)
    os._exit(0)  # QGIS can crash while Python shuts down
