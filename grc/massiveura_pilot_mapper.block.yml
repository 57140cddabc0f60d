id: massiveura_pilot_mapper
label: URA Pilot Mapper
category: '[Massive URA]/3 Simulation'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme.codebook if getattr(scheme, 'slots', 0) == 1 else scheme, 'PILOTS') }
    hide: all
  - id: max_users
    label: Max Users
    dtype: int
    default: '50'
  - id: max_queue
    label: Max Queue
    dtype: int
    default: '65536'
    hide: part
  - id: linger
    label: Linger (s)
    dtype: real
    default: '0.05'
    hide: part

inputs:
  - domain: message
    id: users

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ max_users }
  - domain: message
    id: sent
    optional: true
  - domain: message
    id: ready
    optional: true

asserts:
  - ${ max_users >= 1 }
  - ${ max_queue >= max_users }
  - ${ 0 <= linger <= 60 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.pilot_mapper(
        scheme=${scheme},
        max_users=${max_users},
        max_queue=${max_queue},
        linger=${linger},
    )

documentation: |-
  Turns user ids into those users' own pilots, for activity detection. A frame is one slot.

  Max Users: lanes of the output, and so the most active users a frame.
  Max Queue: how many may wait. Further ones are logged, counted and skipped.
  Linger: how long a frame that is not full waits for more.

  users: an integer, a PDU of integers, or a frame PDU of them. An unknown id is logged, counted and skipped.
  out: one vector of Max Users symbols, idle lanes zero. The tags "frame" and "users" mark each frame's start.
  sent: a frame PDU for each frame, for the error counter.
  ready: a message whenever the queue is empty, for the traffic source.

file_format: 1
