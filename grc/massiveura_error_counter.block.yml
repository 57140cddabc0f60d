id: massiveura_error_counter
label: URA Error Counter
category: '[Massive URA]/4 Measurement'
flags: [python]

parameters:
  - id: history
    label: History
    dtype: int
    default: '1'
  - id: match
    label: Match By
    dtype: enum
    default: frame
    options: [frame, offset, payload]
    option_labels: [Frame number, Number at an offset, Payload]
    hide: ${ 'part' if match == 'frame' else 'none' }

inputs:
  - domain: message
    id: sent
  - domain: message
    id: decoded

outputs:
  - domain: message
    id: errors
    optional: true

asserts:
  - ${ history >= 1 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.error_counter(
        history=${history},
        match='${match}',
    )

documentation: |-
  Counts missed and false messages, or users, frame by frame. Pe is the missed share plus the false share. A frame that never arrives counts as lost, with all of its messages missed.

  Match By: behind a synchroniser, the two ends number their frames differently. Number at an offset finds the difference from what the frames hold. Payload is for packets.
  History: how many frames' Pe each output PDU holds, oldest first.

  sent: the mapper's "sent".
  decoded: the "frames" of a stitcher or receiver, or the "active" of an activity decision.
  errors: one PDU a frame, with the totals so far as its metadata.

file_format: 1
