id: massiveura_message_display
label: QT GUI URA Messages
category: '[Massive URA]/4 Measurement'
flags: [python]

parameters:
  - id: max_rows
    label: Max Rows
    dtype: int
    default: '100'
    hide: part
  - id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
  - domain: message
    id: errors
    optional: true
  - domain: message
    id: frames

asserts:
  - ${ max_rows >= 1 }

templates:
  imports: from gnuradio.massiveura.displays import message_display
  make: |-
    message_display(${max_rows})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows the latest frame's messages, strongest first, with their power and confidence.

  frames: the "frames" of a stitcher or receiver.
  errors: the error counter's "errors", to show the error rate too.

file_format: 1
