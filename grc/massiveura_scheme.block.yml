id: massiveura_scheme
label: URA Scheme
category: '[Massive URA]/1 Radio'
flags: [show_id, python]

parameters:
  - id: kind
    label: Defined By
    dtype: enum
    default: preset
    options: [preset, file, custom, pilots]
    option_labels: [Preset, Scheme file, Custom, Pilots only]
    hide: part
  - id: preset
    label: Preset
    dtype: enum
    default: L100
    options: [L100, L200, L320, lasting, testbed, aloha, aloha-fsk]
    hide: ${ 'none' if kind in ['preset'] else 'all' }
  - id: path
    label: File
    dtype: file_open
    hide: ${ 'none' if kind in ['file'] else 'all' }
  - id: slot_length
    label: Slot Length
    dtype: int
    default: '100'
    hide: ${ 'none' if kind in ['custom', 'pilots'] else 'all' }
  - id: section_bits
    label: Section Bits
    dtype: int
    default: '12'
    hide: ${ 'none' if kind in ['custom'] else 'all' }
  - id: parity_bits
    label: Parity Bits
    dtype: int_vector
    default: '[0] + [9] * 28 + [12] * 3'
    hide: ${ 'none' if kind in ['custom'] else 'all' }
  - id: preamble_length
    label: Preamble Length
    dtype: int
    default: '0'
    hide: ${ 'all' if kind != 'custom' else 'none' if preamble_length else 'part' }
  - id: modulation
    label: Modulation
    dtype: enum
    default: linear
    options: [linear, gmsk]
    option_labels: [Linear, GMSK (FSK chips)]
    hide: ${ 'all' if kind != 'custom' else 'none' if preamble_length or modulation != 'linear' else 'part' }
  - id: population
    label: Known Users
    dtype: int
    default: '2000'
    hide: ${ 'none' if kind in ['pilots'] else 'all' }
  - id: codebook
    label: Codebook
    dtype: enum
    default: dft
    options: [dft, sphere, unit-modulus]
    option_labels: [DFT, Sphere, Unit modulus]
    hide: ${ 'all' if kind == 'file' or (kind, preset) == ('preset', 'aloha-fsk') or (kind, modulation) == ('custom', 'gmsk') else 'none' }
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if kind in ['preset', 'custom', 'pilots'] else 'all' }
  - id: slot_powers
    label: Slot Powers
    dtype: raw
    default: '''flat'''
    hide: ${ 'part' if kind in ['preset', 'custom'] else 'all' }
  - id: thresholds
    label: Thresholds
    dtype: raw
    default: '0.25'
    hide: ${ 'part' if kind in ['preset', 'custom'] else 'all' }

value: |-
  ${ (
    mu.Scheme.preset(preset, None if preset == 'aloha-fsk' else codebook, seed, slot_powers, thresholds) if kind == 'preset'
    else mu.Scheme.load(path) if kind == 'file'
    else mu.Codebook.generate(codebook, slot_length, population, seed) if kind == 'pilots'
    else mu.Scheme(slot_length, section_bits, parity_bits, None if modulation == 'gmsk' else codebook, seed, slot_powers, thresholds, preamble_length, modulation)
  ) }

asserts:
  - ${ seed >= 0 }
  - ${ preamble_length >= 0 }
  - ${ kind != 'file' or len(path) > 0 }
  - ${ kind not in ('custom', 'pilots') or slot_length >= 2 }
  - ${ kind != 'custom' or parity_bits[0] == 0 }
  - ${ kind != 'custom' or 0 <= min(parity_bits) <= max(parity_bits) <= section_bits }
  - ${ kind != 'pilots' or population >= 1 }

templates:
  imports: import massiveura as mu
  var_make: |-
    % if kind == 'preset':
    self.${id} = ${id} = mu.Scheme.preset('${preset}', ${ None if preset == 'aloha-fsk' else repr(str(codebook)) }, ${seed}, ${slot_powers}, ${thresholds})
    % elif kind == 'file':
    self.${id} = ${id} = mu.Scheme.load(${path})
    % elif kind == 'pilots':
    self.${id} = ${id} = mu.Codebook.generate('${codebook}', ${slot_length}, ${population}, ${seed})
    % else:
    self.${id} = ${id} = mu.Scheme(${slot_length}, ${section_bits}, ${parity_bits}, ${ None if modulation == 'gmsk' else repr(str(codebook)) }, ${seed}, ${slot_powers}, ${thresholds}, ${preamble_length}, '${modulation}')
    % endif

documentation: |-
  The scheme that all other blocks take: the codebook, the tree code and the payload size. A transmitter and its receiver need the same one.

  Preset: L100, L200 and L320 are the paper's; lasting needs less energy than L100 where the channel lasts for the frame; testbed suits 4 to 16 antennas; aloha is sent as packets, by devices that share no clock; aloha-fsk is its like for FSK chips.
  Scheme file: a TOML file, as `massiveura plan` or Scheme.save writes it.
  Custom: 2 ^ Section Bits columns of Slot Length symbols, and one entry of Parity Bits a slot, the first of them 0. With a Preamble Length above 0 it is sent as packets. With GMSK, both lengths are multiples of 8, and the codebook is no choice.
  Pilots only: one pilot for each of the Known Users, for activity detection. For pilots of your own, use a plain Variable that holds mu.Codebook.from_matrix(...).

  Slot Powers: 'flat', 'decaying' or one weight a slot.
  Thresholds: for the threshold receiver, as a share of a user's power; one, or one a slot.

  Other blocks can use scheme.payload_bytes, scheme.frame_length and scheme.snr(ebn0_db). In an expression that a slider changes, write (scheme).snr(ebn0_db): without the brackets, GRC's callback cannot find the variable.

file_format: 1
