id: massiveura_activity_decision
label: URA Activity Decision
category: '[Massive URA]/2 Detection and Decoding'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    label: Scheme
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'ANY') }
    hide: all
  - id: rule
    label: Rule
    dtype: enum
    default: auto
    options: [auto, above, relative, largest]
    option_labels: [Blind unless given a threshold, Above a threshold, Relative to known gains, Largest powers]
  - id: threshold
    label: Threshold
    dtype: raw
    default: None
    hide: ${ 'all' if rule not in ('auto', 'above') else 'part' if rule == 'auto' and threshold is None else 'none' }
  - id: gains
    label: Known Gains
    dtype: raw
    default: '1.0'
    hide: ${ 'none' if rule == 'relative' else 'all' }
  - id: fraction
    label: Fraction
    dtype: real
    default: '0.5'
    hide: ${ 'none' if rule == 'relative' else 'all' }
  - id: count
    label: Active Users
    dtype: int
    default: '50'
    hide: ${ 'none' if rule == 'largest' else 'all' }
  - id: margin
    label: Margin
    dtype: int
    default: '0'
    hide: ${ 'none' if rule == 'largest' else 'all' }

inputs:
  - label: slots
    domain: stream
    dtype: byte
    vlen: ${ massiveura.detection_vlen(scheme) }

outputs:
  - domain: message
    id: active
    optional: true

asserts:
  - ${ rule != 'above' or threshold is not None }
  - ${ threshold is None or threshold >= 0 }
  - ${ fraction > 0 }
  - ${ count >= 0 }
  - ${ margin >= 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.activity_decision(
        scheme=${scheme},
        % if rule == 'auto':
        rule='${ 'blind' if threshold() is None else 'above' }',
        % else:
        rule='${rule}',
        % endif
        threshold=${threshold},
        gains=${gains},
        fraction=${fraction},
        count=${count},
        margin=${margin},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"threshold": ${threshold}})'
    - 'update(**{"gains": ${gains}})'
    - 'update(**{"fraction": ${fraction}})'
    - 'update(**{"count": ${count}})'
    - 'update(**{"margin": ${margin}})'

documentation: |-
  Decides which users, or columns, are active in each slot.

  Blind: the user is more likely active than not. It learns the users' powers from the last 16 slots, and needs no setting. With a Threshold, it is the next rule.
  Above a threshold: the estimated power exceeds Threshold (linear).
  Relative to known gains: it exceeds Fraction of that user's gain. Known Gains is one number, or one a user.
  Largest powers: it is among the Active Users + Margin largest.

  slots: detections from the activity detector.
  active: one frame PDU a slot. It holds the active ids, and their estimated gains under the key "powers".

file_format: 1
