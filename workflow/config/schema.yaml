# The keys that are options of `plapeig solve` are added from their definitions, by plapeig.study.config.schema.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  size: {type: string, description: A key of sizes.yaml}
  method: {enum: [newton, paper]}
  surfaces: {enum: [generated, scanned]}
  models: {type: [string, "null"], description: "A folder that holds the scanned models, in place of downloading them"}
  ranks: {type: integer, minimum: 1, description: MPI ranks for each large solve}
  warm_start: {type: boolean, description: Has no effect. Folders of release 0.2.0 set it}
  paper_method:
    description: Parameters of the paper's method, wherever it runs
    type: object
    additionalProperties: false
    properties: {}
  domains:
    description: Merged over the descriptions in meshes/
    type: object
    additionalProperties: {$ref: "#/$defs/domain"}
$defs:
  points:
    type: array
    minItems: 3
    items: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
  domain:
    type: object
    additionalProperties: false
    properties:
      title: {type: string}
      builtin: {enum: [interval, disk, square, hemisphere, half-torus, ball]}
      file: {type: string}
      polygon: {$ref: "#/$defs/points"}
      holes: {type: array, items: {$ref: "#/$defs/points"}}
      levels: {type: array, minItems: 2, uniqueItems: true, items: {type: integer, minimum: 0}}
      generated: {$ref: "#/$defs/surface"}
      scanned: {$ref: "#/$defs/surface"}
  surface:
    type: object
    additionalProperties: false
    properties:
      title: {type: string}
      credit: {type: string}
      file: {type: string, description: "A model of your own, in place of the download"}
      url: {type: string, pattern: "^https?://"}
      sha256: {type: string, pattern: "^[0-9a-fA-F]{64}$"}
      view: {type: array, minItems: 3, maxItems: 3, items: {type: number}}
      mirror: {type: boolean, description: Draw the reflection in z = 0 as well}
