id: massiveura_message_splitter
label: URA Message Splitter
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

inputs:
  - domain: message
    id: messages

outputs:
  - domain: message
    id: payloads

asserts:
  - ${ getattr(scheme, 'payload_bits', 40) >= 40 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: massiveura.message_splitter(scheme=${scheme})

documentation: |-
  Goes before a transmitter, so that messages may have any length. It pads a short one to a payload, and splits a long one into several. Put a URA Message Joiner after the receiver.

  messages: PDUs of up to 2044 bytes, for a scheme of 96 bits. A longer one is logged, counted and skipped.
  payloads: payload PDUs.

file_format: 1
