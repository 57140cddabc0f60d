id: massiveura_message_merger
label: URA Message Merger
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: wait
    label: Wait (s)
    dtype: real
    default: '3'

inputs:
  - domain: message
    id: payloads

outputs:
  - domain: message
    id: merged
    optional: true

asserts:
  - ${ wait > 0 }

templates:
  imports: from gnuradio import massiveura
  make: massiveura.message_merger(wait=${wait})

documentation: |-
  Goes after several URA Radio Receivers, and gives each message once. They need no common clock, and may run on other computers, behind the stock ZMQ message blocks. A payload that was really sent twice comes twice.

  Wait: how long a message waits for further copies. One that comes later is counted, and not listed.

  payloads: payload PDUs, from any number of receivers, joiners or mergers.
  merged: the strongest copy's PDU. Its "heard_by" is a vector of each copy's metadata, such as "receiver" and "snr_db".

file_format: 1
