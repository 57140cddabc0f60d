id: massiveura_message_joiner
label: URA Message Joiner
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    label: Scheme
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'MESSAGES') }
    hide: all
  - id: timeout
    label: Timeout (s)
    dtype: real
    default: '10'

inputs:
  - domain: message
    id: payloads

outputs:
  - domain: message
    id: messages
    optional: true
  - domain: message
    id: status
    optional: true

asserts:
  - ${ getattr(scheme, 'payload_bits', 40) >= 40 }
  - ${ timeout > 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: massiveura.message_joiner(scheme=${scheme}, timeout=${timeout})

documentation: |-
  Goes after a receiver, and joins what a URA Message Splitter has split. Any number of senders may interleave: a message is delivered only if its digest is right.

  Timeout: how long a message waits for its next payload, before it is reported as incomplete. It counts in the stream's own time, if the payloads have one.

  payloads: payload PDUs or frame PDUs, from any number of receivers.
  messages: one PDU a whole message, with the metadata of its last payload and the number of "parts".
  status: one PDU for each incomplete message or foreign payload: its "kind" and its text. They are logged too.

file_format: 1
