id: massiveura_console
label: QT GUI URA Console
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: title
    label: Title
    dtype: string
    default: ''
    hide: part
  - id: span
    label: Span (s)
    dtype: real
    default: '0'
    hide: part
  - id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
  - domain: message
    id: monitor
  - domain: message
    id: messages
    optional: true

asserts:
  - ${ span >= 0 }

templates:
  imports: from gnuradio.massiveura.console import console as ura_console
  make: |-
    ura_console(${title}, ${span})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows what a radio receiver hears, for frames and for packets: the messages on a map of time and carrier and in a log, each antenna's level and state, the lock and carrier, the load, interference, losses and lag.

  Scroll the log back to read it, and to its end to follow it again.

  Span: the seconds that the map shows. 0 fits them to the traffic.

  monitor: the radio receiver's "monitor".
  messages: PDUs of bytes, such as joined long messages, for a log of their own.

file_format: 1
