# What each class is. Your own file (the setting classes.file) has the same form and overrides this.
#
#   movable   its instances may move (default false)
#   landmark  its instances may be landmarks while they stand still (default true)
#   ground    a robot may drive on it, and it is never a landmark (default false)
#   small     its instances are objects that can be found, but no landmarks (default false)
#   footprint it stands on the ground, and is seldom under this [length, width] in metres; its
#             box is completed to that size on the sides that were never seen
#   id        its value in your class image; colour: its [red, green, blue] in a palette image
#
# The presets give ids as networks output them, counted from 0:
#   coco        the 80 object classes of COCO (Lin et al.), which has no standard palette
#   cityscapes  the 19 training ids and the palette of Cityscapes (Cordts et al.)
#   ade20k      the 150 classes of ADE20K (Zhou et al.), with the palette that MMSegmentation uses
#   semantickitti  the ids in SemanticKITTI's label files (Behley et al.); things have a second
#               id while they move
#   carla       the tags and palette of the CARLA simulator, from release 0.9.14

# People, robots, animals and what they carry: they move, and are never landmarks.
person:
  {movable: true, landmark: false,
   coco: 0,
   cityscapes: 11, cityscapes_colour: [220, 20, 60],
   ade20k: 12, ade20k_colour: [150, 5, 61],
   semantickitti: [30, 254]}
rider:
  {movable: true, landmark: false, cityscapes: 12, cityscapes_colour: [255, 0, 0],
   carla: 13, carla_colour: [255, 0, 0]}
pedestrian: {movable: true, landmark: false, carla: 12, carla_colour: [220, 20, 60]}
cyclist: {movable: true, landmark: false}
human: {movable: true, landmark: false}
people: {movable: true, landmark: false}
child: {movable: true, landmark: false}
person_sitting: {movable: true, landmark: false}
bicyclist: {movable: true, landmark: false, semantickitti: [31, 253]}
motorcyclist: {movable: true, landmark: false, semantickitti: [32, 255]}
robot: {movable: true, landmark: false}
drone: {movable: true, landmark: false}
wheelchair: {movable: true, landmark: false}
stroller: {movable: true, landmark: false}
animal: {movable: true, landmark: false, ade20k: 126, ade20k_colour: [255, 0, 122]}
bird: {movable: true, landmark: false, coco: 14}
cat: {movable: true, landmark: false, coco: 15}
dog: {movable: true, landmark: false, coco: 16}
horse: {movable: true, landmark: false, coco: 17}
sheep: {movable: true, landmark: false, coco: 18}
cow: {movable: true, landmark: false, coco: 19}
elephant: {movable: true, landmark: false, coco: 20}
bear: {movable: true, landmark: false, coco: 21}
zebra: {movable: true, landmark: false, coco: 22}
giraffe: {movable: true, landmark: false, coco: 23}
backpack: {movable: true, landmark: false, coco: 24}
umbrella: {movable: true, landmark: false, coco: 25}
handbag: {movable: true, landmark: false, coco: 26}
tie: {movable: true, landmark: false, coco: 27}
suitcase: {movable: true, landmark: false, coco: 28}
frisbee: {movable: true, landmark: false, coco: 29}
skis: {movable: true, landmark: false, coco: 30}
snowboard: {movable: true, landmark: false, coco: 31}
sports_ball: {movable: true, landmark: false, coco: 32}
ball: {movable: true, landmark: false, ade20k: 119, ade20k_colour: [255, 0, 163]}
kite: {movable: true, landmark: false, coco: 33}
baseball_bat: {movable: true, landmark: false, coco: 34}
baseball_glove: {movable: true, landmark: false, coco: 35}
skateboard: {movable: true, landmark: false, coco: 36}
surfboard: {movable: true, landmark: false, coco: 37}
tennis_racket: {movable: true, landmark: false, coco: 38}
bag: {movable: true, landmark: false, ade20k: 115, ade20k_colour: [70, 184, 160]}
dynamic: {movable: true, landmark: false, carla: 21, carla_colour: [170, 120, 50]}

# Vehicles: they move, and are landmarks while parked.
car:
  {movable: true, footprint: [3.7, 1.6],
   coco: 2,
   cityscapes: 13, cityscapes_colour: [0, 0, 142],
   ade20k: 20, ade20k_colour: [0, 102, 200],
   semantickitti: [10, 252], carla: 14, carla_colour: [0, 0, 142]}
van: {footprint: [4.2, 1.8], movable: true, ade20k: 102, ade20k_colour: [163, 255, 0]}
truck:
  {movable: true, footprint: [5.0, 1.9],
   coco: 7,
   cityscapes: 14, cityscapes_colour: [0, 0, 70],
   ade20k: 83, ade20k_colour: [255, 0, 20],
   semantickitti: [18, 258], carla: 15, carla_colour: [0, 0, 70]}
bus:
  {movable: true, footprint: [8.0, 2.3],
   coco: 5,
   cityscapes: 15, cityscapes_colour: [0, 60, 100],
   ade20k: 80, ade20k_colour: [255, 0, 245],
   semantickitti: [13, 257], carla: 16, carla_colour: [0, 60, 100]}
train:
  {movable: true, coco: 6, cityscapes: 16, cityscapes_colour: [0, 80, 100],
   carla: 17, carla_colour: [0, 80, 100]}
tram: {movable: true}
trailer: {movable: true}
caravan: {movable: true}
vehicle: {movable: true}
other_vehicle: {movable: true, semantickitti: [20, 259]}
on_rails: {movable: true, semantickitti: [16, 256]}
construction_vehicle: {movable: true}
motorcycle:
  {movable: true, coco: 3, cityscapes: 17, cityscapes_colour: [0, 0, 230],
   semantickitti: 15, carla: 18, carla_colour: [0, 0, 230]}
motorbike: {movable: true}
minibike: {movable: true, ade20k: 116, ade20k_colour: [163, 0, 255]}
bicycle:
  {movable: true,
   coco: 1,
   cityscapes: 18, cityscapes_colour: [119, 11, 32],
   ade20k: 127, ade20k_colour: [255, 245, 0],
   semantickitti: 11, carla: 19, carla_colour: [119, 11, 32]}
bike: {movable: true}
scooter: {movable: true}
forklift: {movable: true}
tractor: {movable: true}
cart: {movable: true}
trolley: {movable: true}
boat: {movable: true, coco: 8, ade20k: 76, ade20k_colour: [173, 255, 0]}
ship: {movable: true, ade20k: 103, ade20k_colour: [255, 235, 0]}
airplane: {movable: true, coco: 4, ade20k: 90, ade20k_colour: [0, 255, 82]}
aeroplane: {movable: true}
plane: {movable: true}

# Ground.
road:
  {ground: true,
   cityscapes: 0, cityscapes_colour: [128, 64, 128],
   ade20k: 6, ade20k_colour: [140, 140, 140],
   semantickitti: 40, carla: 1, carla_colour: [128, 64, 128]}
wet_road: {ground: true}
sidewalk:
  {ground: true,
   cityscapes: 1, cityscapes_colour: [244, 35, 232],
   ade20k: 11, ade20k_colour: [235, 255, 7],
   semantickitti: 48, carla: 2, carla_colour: [244, 35, 232]}
pavement: {ground: true}
parking: {ground: true, semantickitti: 44}
crosswalk: {ground: true}
lane_marking: {ground: true, semantickitti: 60}
driveable_surface: {ground: true}
other_ground: {ground: true, semantickitti: 49}
ground: {ground: true, carla: 25, carla_colour: [81, 0, 81]}
terrain:
  {ground: true, cityscapes: 9, cityscapes_colour: [152, 251, 152],
   semantickitti: 72, carla: 10, carla_colour: [152, 251, 152]}
floor: {ground: true, ade20k: 3, ade20k_colour: [80, 50, 50]}
flooring: {ground: true}
earth: {ground: true, ade20k: 13, ade20k_colour: [120, 120, 70]}
land: {ground: true, ade20k: 94, ade20k_colour: [0, 194, 255]}
field: {ground: true, ade20k: 29, ade20k_colour: [112, 9, 255]}
path: {ground: true, ade20k: 52, ade20k_colour: [255, 31, 0]}
dirt_track: {ground: true, ade20k: 91, ade20k_colour: [0, 10, 255]}
runway: {ground: true, ade20k: 54, ade20k_colour: [153, 255, 0]}
rug: {ground: true, ade20k: 28, ade20k_colour: [255, 9, 92]}
carpet: {ground: true}
grass: {ground: true, ade20k: 9, ade20k_colour: [4, 250, 7]}
gravel: {ground: true}
pebbles: {ground: true}
rocks: {ground: true}
sand: {ground: true, ade20k: 46, ade20k_colour: [160, 150, 20]}
dirt: {ground: true}
soil: {ground: true}
mud: {ground: true}
snow: {ground: true}
ice: {ground: true}
asphalt: {ground: true}
wet_asphalt: {ground: true}
concrete: {ground: true}
cobblestone: {ground: true}
tile: {ground: true}
wood: {ground: true}
plywood: {ground: true}
laminate: {ground: true}
linoleum: {ground: true}
rubber: {ground: true}
hard_rubber: {ground: true}
soft_rubber: {ground: true}
puddle: {ground: true}
road_line: {ground: true, carla: 24, carla_colour: [157, 234, 50]}

# An instance or a detection that comes with no class, which may be anything.
object: {movable: true}

# Things with no one position: mapped as voxels only.
unknown: {landmark: false}
unlabeled: {landmark: false, semantickitti: 0, carla: 0, carla_colour: [0, 0, 0]}
unlabelled: {landmark: false}
background: {landmark: false}
void: {landmark: false}
outlier: {landmark: false, semantickitti: 1}
wall:
  {landmark: false,
   cityscapes: 3, cityscapes_colour: [102, 102, 156],
   ade20k: 0, ade20k_colour: [120, 120, 120],
   carla: 4, carla_colour: [102, 102, 156]}
building:
  {landmark: false,
   cityscapes: 2, cityscapes_colour: [70, 70, 70],
   ade20k: 1, ade20k_colour: [180, 120, 120],
   semantickitti: 50, carla: 3, carla_colour: [70, 70, 70]}
house: {landmark: false, ade20k: 25, ade20k_colour: [255, 9, 224]}
skyscraper: {landmark: false, ade20k: 48, ade20k_colour: [140, 140, 140]}
ceiling: {landmark: false, ade20k: 5, ade20k_colour: [120, 120, 80]}
sky:
  {landmark: false,
   cityscapes: 10, cityscapes_colour: [70, 130, 180],
   ade20k: 2, ade20k_colour: [6, 230, 230],
   carla: 11, carla_colour: [70, 130, 180]}
fence:
  {landmark: false,
   cityscapes: 4, cityscapes_colour: [190, 153, 153],
   ade20k: 32, ade20k_colour: [255, 184, 6],
   semantickitti: 51, carla: 5, carla_colour: [190, 153, 153]}
guard_rail: {landmark: false, carla: 28, carla_colour: [180, 165, 180]}
railing: {landmark: false, ade20k: 38, ade20k_colour: [255, 61, 6]}
bannister: {landmark: false, ade20k: 95, ade20k_colour: [0, 122, 255]}
vegetation:
  {landmark: false, cityscapes: 8, cityscapes_colour: [107, 142, 35],
   semantickitti: 70, carla: 9, carla_colour: [107, 142, 35]}
mountain: {landmark: false, ade20k: 16, ade20k_colour: [143, 255, 140]}
hill: {landmark: false, ade20k: 68, ade20k_colour: [255, 102, 0]}
water:
  {landmark: false, ade20k: 21, ade20k_colour: [61, 230, 250],
   carla: 23, carla_colour: [45, 60, 150]}
sea: {landmark: false, ade20k: 26, ade20k_colour: [9, 7, 230]}
river: {landmark: false, ade20k: 60, ade20k_colour: [11, 200, 200]}
lake: {landmark: false, ade20k: 128, ade20k_colour: [10, 190, 212]}
waterfall: {landmark: false, ade20k: 113, ade20k_colour: [0, 224, 255]}
swimming_pool: {landmark: false, ade20k: 109, ade20k_colour: [0, 184, 255]}
curtain: {landmark: false, ade20k: 18, ade20k_colour: [255, 51, 7]}
blind: {landmark: false, ade20k: 63, ade20k_colour: [0, 61, 255]}
stairs: {landmark: false, ade20k: 53, ade20k_colour: [255, 224, 0]}
stair: {landmark: false}
staircase: {landmark: false}
pool: {landmark: false}
falls: {landmark: false}
clothes: {landmark: false}
stairway: {landmark: false, ade20k: 59, ade20k_colour: [31, 0, 255]}
step: {landmark: false, ade20k: 121, ade20k_colour: [255, 0, 143]}
escalator: {landmark: false, ade20k: 96, ade20k_colour: [0, 255, 163]}
bridge:
  {landmark: false, ade20k: 61, ade20k_colour: [255, 82, 0],
   carla: 26, carla_colour: [150, 100, 100]}
tunnel: {landmark: false}
other: {landmark: false, carla: 22, carla_colour: [55, 90, 80]}
other_structure: {landmark: false, semantickitti: 52}
other_object: {landmark: false, semantickitti: 99}
static: {landmark: false, carla: 20, carla_colour: [110, 190, 160]}
rail_track: {landmark: false, carla: 27, carla_colour: [230, 150, 140]}
pier: {landmark: false, ade20k: 140, ade20k_colour: [71, 0, 255]}
grandstand: {landmark: false, ade20k: 51, ade20k_colour: [31, 255, 0]}
stage: {landmark: false, ade20k: 101, ade20k_colour: [82, 0, 255]}
base: {landmark: false, ade20k: 40, ade20k_colour: [255, 122, 8]}
canopy: {landmark: false, ade20k: 106, ade20k_colour: [0, 255, 92]}
awning: {landmark: false, ade20k: 86, ade20k_colour: [0, 255, 61]}
conveyer_belt: {landmark: false, ade20k: 105, ade20k_colour: [133, 0, 255]}
countertop: {landmark: false, ade20k: 70, ade20k_colour: [0, 143, 255]}
apparel: {landmark: false, ade20k: 92, ade20k_colour: [0, 112, 255]}
food: {landmark: false, ade20k: 120, ade20k_colour: [255, 204, 0]}
trade_name: {landmark: false, ade20k: 123, ade20k_colour: [133, 255, 0]}
glass: {landmark: false, ade20k: 147, ade20k_colour: [25, 194, 194]}

# The background classes of COCO's panoptic set, as its models name them.
floor_wood: {ground: true}
floor_other_merged: {ground: true}
rug_merged: {ground: true}
pavement_merged: {ground: true}
grass_merged: {ground: true}
dirt_merged: {ground: true}
playingfield: {ground: true}
platform: {ground: true}
wall_brick: {landmark: false}
wall_stone: {landmark: false}
wall_tile: {landmark: false}
wall_wood: {landmark: false}
wall_other_merged: {landmark: false}
ceiling_merged: {landmark: false}
sky_other_merged: {landmark: false}
building_other_merged: {landmark: false}
fence_merged: {landmark: false}
tree_merged: {landmark: false}
mountain_merged: {landmark: false}
rock_merged: {landmark: false}
water_other: {landmark: false}
window_blind: {landmark: false}
window_other: {landmark: false}
door_stuff: {landmark: false}
mirror_stuff: {landmark: false}
cabinet_merged: {landmark: false}
table_merged: {landmark: false}
paper_merged: {landmark: false}
food_other_merged: {landmark: false}
roof: {landmark: false}
railroad: {landmark: false}

# What people pick up and put down elsewhere: objects that can be found, but no landmarks.
apple: {landmark: false, small: true, coco: 47}
banana: {landmark: false, small: true, coco: 46}
book: {landmark: false, small: true, coco: 73, ade20k: 67, ade20k_colour: [255, 163, 0]}
bottle: {landmark: false, small: true, coco: 39, ade20k: 98, ade20k_colour: [0, 255, 10]}
bowl: {landmark: false, small: true, coco: 45}
broccoli: {landmark: false, small: true, coco: 50}
cake: {landmark: false, small: true, coco: 55}
carrot: {landmark: false, small: true, coco: 51}
cell_phone: {landmark: false, small: true, coco: 67}
cup: {landmark: false, small: true, coco: 41}
donut: {landmark: false, small: true, coco: 54}
fork: {landmark: false, small: true, coco: 42}
hair_drier: {landmark: false, small: true, coco: 78}
hot_dog: {landmark: false, small: true, coco: 52}
knife: {landmark: false, small: true, coco: 43}
mouse: {landmark: false, small: true, coco: 64}
orange: {landmark: false, small: true, coco: 49}
pizza: {landmark: false, small: true, coco: 53}
remote: {landmark: false, small: true, coco: 65}
sandwich: {landmark: false, small: true, coco: 48}
scissors: {landmark: false, small: true, coco: 76}
spoon: {landmark: false, small: true, coco: 44}
toothbrush: {landmark: false, small: true, coco: 79}
wine_glass: {landmark: false, small: true, coco: 40}
plate: {landmark: false, small: true, ade20k: 142, ade20k_colour: [0, 255, 184]}

# Objects that stay where they are.
arcade_machine: {ade20k: 78, ade20k_colour: [255, 92, 0]}
armchair: {footprint: [0.7, 0.7], ade20k: 30, ade20k_colour: [8, 255, 214]}
ashcan: {ade20k: 138, ade20k_colour: [173, 0, 255]}
bar: {ade20k: 77, ade20k_colour: [0, 255, 153]}
barrel: {footprint: [0.5, 0.5], ade20k: 111, ade20k_colour: [255, 0, 112]}
basket: {ade20k: 112, ade20k_colour: [92, 255, 0]}
bathtub: {ade20k: 37, ade20k_colour: [102, 8, 255]}
bed: {footprint: [1.9, 0.9], coco: 59, ade20k: 7, ade20k_colour: [204, 5, 255]}
bench: {footprint: [1.0, 0.35], coco: 13, ade20k: 69, ade20k_colour: [194, 255, 0]}
blanket: {ade20k: 131, ade20k_colour: [20, 0, 255]}
bollard: {}
bookcase: {ade20k: 62, ade20k_colour: [0, 255, 245]}
booth: {ade20k: 88, ade20k_colour: [255, 0, 204]}
box: {ade20k: 41, ade20k_colour: [0, 255, 20]}
buffet: {ade20k: 99, ade20k_colour: [255, 112, 0]}
bulletin_board: {ade20k: 144, ade20k_colour: [184, 255, 0]}
cabinet: {ade20k: 10, ade20k_colour: [224, 5, 255]}
case: {ade20k: 55, ade20k_colour: [0, 0, 255]}
chair: {footprint: [0.45, 0.45], coco: 56, ade20k: 19, ade20k_colour: [204, 70, 3]}
chandelier: {ade20k: 85, ade20k_colour: [0, 31, 255]}
chest_of_drawers: {footprint: [0.5, 0.4], ade20k: 44, ade20k_colour: [6, 51, 255]}
clock: {coco: 74, ade20k: 148, ade20k_colour: [102, 255, 0]}
coffee_table: {footprint: [0.5, 0.5], ade20k: 64, ade20k_colour: [0, 255, 112]}
column: {ade20k: 42, ade20k_colour: [255, 8, 41]}
computer: {ade20k: 74, ade20k_colour: [0, 255, 173]}
cone: {}
couch: {footprint: [1.4, 0.8], coco: 57}
counter: {ade20k: 45, ade20k_colour: [235, 12, 255]}
cradle: {ade20k: 117, ade20k_colour: [153, 0, 255]}
crate: {}
crt_screen: {ade20k: 141, ade20k_colour: [122, 0, 255]}
cushion: {ade20k: 39, ade20k_colour: [255, 194, 7]}
desk: {footprint: [1.0, 0.55], ade20k: 33, ade20k_colour: [10, 255, 71]}
dining_table: {footprint: [0.6, 0.6], coco: 60}
dishwasher: {footprint: [0.55, 0.45], ade20k: 129, ade20k_colour: [214, 255, 0]}
door: {ade20k: 14, ade20k_colour: [8, 255, 51]}
fan: {ade20k: 139, ade20k_colour: [0, 245, 255]}
fire_hydrant: {coco: 10}
fireplace: {ade20k: 49, ade20k_colour: [250, 10, 15]}
flag: {ade20k: 149, ade20k_colour: [92, 0, 255]}
flower: {ade20k: 66, ade20k_colour: [255, 0, 0]}
fountain: {ade20k: 104, ade20k_colour: [8, 184, 170]}
hood: {ade20k: 133, ade20k_colour: [0, 153, 255]}
hovel: {ade20k: 79, ade20k_colour: [255, 0, 255]}
keyboard: {coco: 66}
kitchen_island: {ade20k: 73, ade20k_colour: [0, 255, 41]}
lamp: {ade20k: 36, ade20k_colour: [224, 255, 8]}
laptop: {coco: 63}
light: {ade20k: 82, ade20k_colour: [255, 173, 0]}
microwave: {coco: 68, ade20k: 124, ade20k_colour: [255, 0, 235]}
mirror: {ade20k: 27, ade20k_colour: [220, 220, 220]}
monitor: {ade20k: 143, ade20k_colour: [0, 92, 255]}
ottoman: {footprint: [0.4, 0.4], ade20k: 97, ade20k_colour: [255, 153, 0]}
oven: {coco: 69, ade20k: 118, ade20k_colour: [71, 255, 0]}
painting: {ade20k: 22, ade20k_colour: [255, 6, 51]}
pallet: {footprint: [1.0, 0.8]}
palm: {ade20k: 72, ade20k_colour: [0, 82, 255]}
parking_meter: {coco: 12}
pillow: {ade20k: 57, ade20k_colour: [0, 235, 255]}
plant: {ade20k: 17, ade20k_colour: [204, 255, 4]}
plaything: {ade20k: 108, ade20k_colour: [255, 0, 31]}
pole:
  {cityscapes: 5, cityscapes_colour: [153, 153, 153], ade20k: 93, ade20k_colour: [51, 0, 255],
   semantickitti: 80, carla: 6, carla_colour: [153, 153, 153]}
pool_table: {footprint: [2.0, 1.1], ade20k: 56, ade20k_colour: [255, 71, 0]}
post: {}
poster: {ade20k: 100, ade20k_colour: [143, 255, 0]}
pot: {ade20k: 125, ade20k_colour: [245, 0, 255]}
potted_plant: {coco: 58}
radiator: {ade20k: 146, ade20k_colour: [255, 214, 0]}
refrigerator: {footprint: [0.6, 0.6], coco: 72, ade20k: 50, ade20k_colour: [20, 255, 0]}
rock: {ade20k: 34, ade20k_colour: [255, 41, 10]}
sconce: {ade20k: 134, ade20k_colour: [0, 41, 255]}
screen: {ade20k: 130, ade20k_colour: [0, 204, 255]}
screen_door: {ade20k: 58, ade20k_colour: [0, 173, 255]}
sculpture: {ade20k: 132, ade20k_colour: [255, 255, 0]}
seat: {ade20k: 31, ade20k_colour: [7, 255, 224]}
shelf: {ade20k: 24, ade20k_colour: [255, 7, 71]}
shower: {ade20k: 145, ade20k_colour: [0, 133, 255]}
signboard: {ade20k: 43, ade20k_colour: [255, 5, 153]}
sink: {coco: 71, ade20k: 47, ade20k_colour: [0, 163, 255]}
sofa: {footprint: [1.4, 0.8], ade20k: 23, ade20k_colour: [11, 102, 255]}
stool: {footprint: [0.3, 0.3], ade20k: 110, ade20k_colour: [0, 214, 255]}
stop_sign: {coco: 11}
stove: {ade20k: 71, ade20k_colour: [51, 255, 0]}
streetlight: {ade20k: 87, ade20k_colour: [0, 71, 255]}
swivel_chair: {footprint: [0.55, 0.55], ade20k: 75, ade20k_colour: [10, 0, 255]}
table: {footprint: [0.5, 0.5], ade20k: 15, ade20k_colour: [255, 6, 82]}
tank: {ade20k: 122, ade20k_colour: [0, 255, 235]}
teddy_bear: {coco: 77}
television_receiver: {ade20k: 89, ade20k_colour: [0, 255, 194]}
tent: {ade20k: 114, ade20k_colour: [112, 224, 255]}
toaster: {coco: 70}
toilet: {footprint: [0.6, 0.37], coco: 61, ade20k: 65, ade20k_colour: [0, 255, 133]}
towel: {ade20k: 81, ade20k_colour: [255, 0, 102]}
tower: {ade20k: 84, ade20k_colour: [255, 184, 184]}
traffic_cone: {}
traffic_light:
  {coco: 9,
   cityscapes: 6, cityscapes_colour: [250, 170, 30],
   ade20k: 136, ade20k_colour: [41, 0, 255],
   carla: 7, carla_colour: [250, 170, 30]}
traffic_sign:
  {cityscapes: 7, cityscapes_colour: [220, 220, 0],
   semantickitti: 81, carla: 8, carla_colour: [220, 220, 0]}
tray: {ade20k: 137, ade20k_colour: [41, 255, 0]}
tree: {ade20k: 4, ade20k_colour: [4, 200, 3]}
trunk: {semantickitti: 71}
tv: {coco: 62}
vase: {coco: 75, ade20k: 135, ade20k_colour: [0, 255, 204]}
wardrobe: {footprint: [0.6, 0.55], ade20k: 35, ade20k_colour: [7, 255, 255]}
washer: {footprint: [0.6, 0.55], ade20k: 107, ade20k_colour: [184, 0, 255]}
windowpane: {ade20k: 8, ade20k_colour: [230, 230, 230]}
