id: massiveura_pdu_plot
label: QT GUI URA Plot
category: '[Massive URA]/4 Measurement'
flags: [python]

parameters:
  - id: title
    label: Title
    dtype: string
    default: '""'
  - id: x_label
    label: X Label
    dtype: string
    default: '""'
    hide: part
  - id: y_label
    label: Y Label
    dtype: string
    default: '""'
    hide: part
  - id: y_range
    label: Y Range
    dtype: real_vector
    default: (0, 1)
    hide: part
  - id: curves
    label: Curves
    dtype: raw
    default: '[""]'
    hide: part
  - id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
  - domain: message
    id: in

asserts:
  - ${ len(y_range) == 2 and y_range[0] < y_range[1] }
  - ${ 1 <= len(curves) <= 4 }

templates:
  imports: from gnuradio.massiveura.displays import pdu_plot
  make: |-
    pdu_plot(${title}, ${x_label}, ${y_label}, ${y_range}, ${curves})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Plots the vector of the latest PDU, such as a power probe's, an error counter's or the detector's.

  Curves: a list of their names. The vector is cut evenly among them. The first is a line, the others are dots.

  in: PDUs of floats.

file_format: 1
