id: massiveura_json_sink
label: URA JSON Sink
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: destination
    label: File or Broker
    dtype: string
    default: messages.jsonl
  - id: text
    label: With Text
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
  - id: with_channel
    label: With Channel
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
  - domain: message
    id: payloads

asserts:
  - ${ destination != '' }

templates:
  imports: from gnuradio import massiveura
  make: massiveura.json_sink(destination=${destination}, text=${text}, with_channel=${with_channel})

documentation: |-
  Writes each message as the line of JSON that "massiveura decode" prints. It never holds a receiver up. What it cannot deliver is logged and counted.

  File or Broker: a file, which is appended to, or mqtt://HOST/TOPIC, which needs paho-mqtt. In full, that is mqtt://USER:PASSWORD@HOST:PORT/TOPIC, or mqtts:// with TLS.
  With Text: also give each payload as UTF-8 text.
  With Channel: also give each message's gain at each antenna.

  payloads: payload PDUs, from any number of receivers, joiners or mergers.

file_format: 1
