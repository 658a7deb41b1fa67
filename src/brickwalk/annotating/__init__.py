"""From the walker's result to a finished annotation.

What the user sees is a stack, in which a higher layer hides those below it:

    locked labels                                     annotated.py, finishing.py
    0 outside the region                              annotated.py, regions.py
    the walker's result for the crop to the region    cropped.py

With a segmentation to start from, these take the last one's place (started.py, correcting/):

    what seeds have won, each in a window             correcting/scribbles.py, correcting/window.py
    the start's labels, perhaps refined, and merged   start_labels.py, correcting/refining.py
"""
