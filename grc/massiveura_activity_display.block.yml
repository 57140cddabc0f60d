id: massiveura_activity_display
label: QT GUI URA Activity
category: '[Massive URA]/4 Measurement'
flags: [python]

parameters:
  - id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
  - domain: message
    id: powers
  - domain: message
    id: active
  - domain: message
    id: sent
    optional: true

templates:
  imports: from gnuradio.massiveura.activity_display import activity_display
  make: |-
    activity_display()
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  For pilots: shows the users of the latest slot, true and detected, and the ROC of the last 1000 slots or so.

  powers: the detector's "powers", which are the ROC's scores.
  active: the activity decision's "active".
  sent: the "sent" of the transmitter or mapper, whatever its frame numbers. Without it, only the detected users show.

file_format: 1
