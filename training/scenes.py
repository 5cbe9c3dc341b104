"""Random training images, and the bodies in them. No photograph is used."""

import cv2
import numpy as np
from bodies import BEADS, BRIGHT, DARK, ON_DARK, ON_LIGHT, Body, noise_field, paint, pick, spread
from numpy.polynomial import legendre
from scipy.special import expit

from cavityscope.synthetic.render import Renderer, Scene

RENDERED = {"gas": 4, "liquid": 5, "bright": 0.7, "rim": 1, "dark": 0.5, "beads": 2}
CLUTTER = {"vignette": 0.35, "dust": 0.4, "speckle": 0.35, "interface": 0.25}


def draw_scene(rng, size):
    """Return an image of that (height, width), and its bodies."""
    blur = spread(rng, 0.45, 2.6)
    if rng.random() < 0.4:
        image, bodies, appearances = _rendered(rng, size)
    else:
        image, bodies, appearances = _painted(rng, size)
    for body in bodies[:1] if rng.random() < 0.2 else ():
        for x, y in rng.choice(body.outline, rng.integers(1, 4)):  # satellites on its wall
            place = np.array([x, y]) + (np.array([x, y]) - [body.x, body.y]) * rng.uniform(0, 0.3)
            radius = body.radius * rng.uniform(0.1, 0.6)
            bodies.append(paint(rng, image, *place.tolist(), radius, pick(rng, appearances)))
    bodies = [body for body in bodies if body] + _foreground(rng, image)
    image = cv2.GaussianBlur(np.maximum(image, 0), (0, 0), blur)
    photons = spread(rng, 12, 30_000)
    noise = np.sqrt(image / photons + (spread(rng, 1, 6) / photons) ** 2)
    for body in bodies:
        body.optional = body.optional or not _is_visible(body, image, noise, blur)
    return _recorded(rng, image, noise), bodies


def _rendered(rng, size):
    """One cavity or none, by the package's renderer, which traces rays through it."""
    kind, radius = pick(rng, RENDERED), spread(rng, 4.5, 0.6 * min(size))
    keys = {"look": kind, "clutter": [k for k, p in CLUTTER.items() if rng.random() < p]}
    if rng.random() < 0.35:
        keys |= {"needle": rng.uniform(0, 360), "needle_width": radius * rng.uniform(0.15, 1.1)}
    if kind in ("gas", "liquid"):
        objective, liquid = spread(rng, 0.03, 0.35), rng.choice([-1, 1]) * spread(rng, 0.008, 0.15)
        keys |= {
            "look": "refracting",
            "gel_index": 1.38,
            "cavity_index": 1.0 if kind == "gas" else 1.38 + liquid,
            "objective_na": objective,
            "condenser_na": min(objective * spread(rng, 0.3, 5), 0.65),
            "defocus": radius * rng.normal(0, 0.5) * rng.integers(2),
        }
    scene = Scene(
        size=size, blur=0.2, shading=rng.uniform(0, 0.5), glare=rng.uniform(0, 0.6), **keys
    )
    centre, turn = np.array(size[::-1]) * rng.uniform(0.1, 0.9, 2), rng.uniform(0, 7)
    axis = np.array([np.cos(turn), np.sin(turn)])
    renderer = Renderer(scene, centre + rng.normal(0, 0.15 * radius, 2), int(rng.integers(2**31)))
    image, bodies = renderer.light(centre, axis, None), []
    if rng.random() < (0.7 if scene.needle else 0.92):
        modes = radius * np.array(
            [1, 0, *(rng.normal(size=3) * [0.06, 0.05, 0.025] * rng.random())]
        )
        empty, image = image, renderer.light(centre, axis, modes)
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        units = np.column_stack([np.cos(angles), np.sin(angles)])
        outline = centre + units * legendre.legval(units @ axis, modes)[:, None]
        label = {"bright": BRIGHT, "beads": BEADS}.get(kind, DARK)
        bodies.append(Body(*centre.tolist(), radius, label, outline, image - empty))
    image = np.ascontiguousarray(image, np.float32)
    if rng.random() < 0.15:  # a dried drop
        x, y = (rng.random(2) * size[::-1]).tolist()
        bodies.append(paint(rng, image, x, y, min(size) * rng.uniform(0.05, 0.4), "ring"))
    return image, [b for b in bodies if b], {"glow": 1} if kind == "bright" else {"disc": 1}


def _painted(rng, size):
    ground = pick(rng, {"light": 7, "dark": 2, "beads": 1})
    appearances = {"light": ON_LIGHT, "dark": ON_DARK, "beads": {"hole": 1}}[ground]
    image = np.full(size, 1 if ground == "light" else spread(rng, 0.02, 0.3), np.float32)
    if ground == "beads" or rng.random() < 0.07:
        points = (rng.random(size) < spread(rng, 0.004, 0.06)) * rng.uniform(0.5, 1.5, size)
        beads = cv2.GaussianBlur(points.astype("f4"), (0, 0), rng.uniform(0.5, 1.6))
        image *= 1 + beads / (beads.mean() + 1e-6) * spread(rng, 0.3, 3)
    _texture(rng, image)
    for _ in range(rng.poisson(1.2)):
        _distractor(rng, image)
    usual, bodies = pick(rng, appearances), []
    for x, y, radius in _layout(rng, size):
        appearance = usual if rng.random() < 0.85 else pick(rng, appearances)
        if body := paint(rng, image, x, y, radius, appearance):
            body.kind = BEADS if ground == "beads" else body.kind
            bodies.append(body)
    for body in bodies[:1] if rng.random() < 0.2 else ():
        _needle(rng, image, body.x, body.y, body.radius)
    if rng.random() < 0.2:  # one with no cavity on it
        _needle(rng, image, *(rng.random(2) * size[::-1]), spread(rng, 8, 50))
    for body in bodies[:1] if ground == "light" and rng.random() < 0.08 else ():
        _floor(rng, image, body)
    return image, bodies, appearances


def _layout(rng, size):
    """Return circles: a few, a crowd, a close-packed lattice, or an overlapping pair."""
    extent = np.array(size[::-1])
    largest = 0.6 * min(size) if min(size) > 0.5 * max(size) else 0.33 * max(size)
    layout = pick(rng, {"few": 6, "crowd": 2, "lattice": 0.4, "pair": 1.6, "none": 0.7})
    radius = spread(rng, 4.5, largest if layout == "few" else max(largest / 1.8, 5))
    if layout == "lattice":
        radius = max(radius, max(size) / 16)
        pitch, turn = radius * rng.uniform(2, 2.6), np.exp(1j * rng.uniform(0, 7))
        i, j = np.mgrid[-8:9, -8:9].reshape(2, -1)
        places = pitch * turn * (i + j * np.exp(1j * np.pi / 3)) + complex(*extent * rng.random(2))
        return [(p.real, p.imag, radius) for p in places.tolist() if rng.random() < 0.9]
    circles = []
    for _ in range({"few": rng.integers(1, 5), "crowd": 40, "pair": 1, "none": 0}[layout]):
        x, y = (extent * (0.5 + rng.uniform(-0.52, 0.52, 2) * rng.choice([0.4, 1]))).tolist()
        own = radius * np.exp(rng.normal(0, 0.35)) if circles else radius
        if all(np.hypot(x - a, y - b) > 0.85 * (own + r) for a, b, r in circles):
            circles.append((x, y, float(own)))
    if layout == "pair":
        (x, y, _), other, turn = circles[0], radius * rng.uniform(0.6, 1.2), rng.uniform(0, 7)
        apart = (radius + other) * rng.uniform(0.42, 1)
        circles.append((x + apart * float(np.cos(turn)), y + apart * float(np.sin(turn)), other))
    return circles


def _texture(rng, image):
    """Add shading, speckle on the whole or on one side, a floor, and dust."""
    size = image.shape
    image *= np.exp(rng.uniform(0, 0.25) * noise_field(rng, size, spread(rng, 8, 50)))
    y, x = np.indices(size, np.float32)
    turn = rng.uniform(0, 7)
    across = (x - rng.random() * size[1]) * np.cos(turn) + (y - rng.random() * size[0]) * np.sin(
        turn
    )
    side = expit(across / spread(rng, 0.3, 6))
    if rng.random() < 0.3:
        grains = expit(rng.uniform(1, 4) * noise_field(rng, size, spread(rng, 0.6, 4)))
        image *= 1 - spread(rng, 0.08, 0.95) * grains * (side if rng.random() < 0.5 else 1)
    if rng.random() < 0.15:
        image *= 1 - rng.uniform(0.2, 0.95) * side
    if rng.random() < 0.3:
        specks = np.zeros(size, np.float32)
        for _ in range(int(spread(rng, 2, 80))):
            place = (rng.random(2) * size[::-1]).astype(int).tolist()
            cv2.circle(specks, place, int(rng.integers(0, 3)), rng.uniform(0.2, 1), -1)
        image *= 1 - cv2.GaussianBlur(specks, (0, 0), spread(rng, 0.5, 2.5))


def _distractor(rng, image):
    """Add something that is not round: a bar, a polygon, a long ellipse, text or a ragged patch."""
    size, ink = image.shape, np.zeros(image.shape, np.uint8)
    place, scale = rng.random(2) * size[::-1], spread(rng, 5, max(size) / 2)
    kind = pick(rng, {"bar": 3, "polygon": 4, "ellipse": 1, "text": 3, "patch": 1})
    thickness = int(rng.choice([-1, -1, 1, 2]))
    if kind == "bar":
        turn = rng.uniform(0, 7)
        end = place + rng.uniform(4, 12) * scale * np.array([np.cos(turn), np.sin(turn)])
        ends = (point.astype(int).tolist() for point in (place, end))
        cv2.line(ink, *ends, 255, max(int(scale * spread(rng, 0.05, 1)), 1), cv2.LINE_AA)
    elif kind == "polygon":
        corners = rng.choice([3, 4, 4])
        turns = rng.uniform(0, 7) + 2 * np.pi * np.arange(corners) / corners
        stretch = np.array([1, spread(rng, 0.3, 3) if rng.random() < 0.5 else 1])
        points = place + scale * stretch * np.column_stack([np.cos(turns), np.sin(turns)])
        cv2.drawContours(ink, [points.astype(np.int32)], 0, 255, thickness, cv2.LINE_AA)
    elif kind == "ellipse":
        axes = [int(scale), max(int(scale / rng.uniform(2.3, 6)), 1)]
        centre = place.astype(int).tolist()
        cv2.ellipse(ink, centre, axes, rng.uniform(0, 180), 0, 360, 255, thickness, cv2.LINE_AA)
    elif kind == "text":
        text = "".join(rng.choice(list("0123456789.:0Ooaemsntu SCDEQ"), rng.integers(3, 12)))
        start = (place - [size[1] / 4, 0]).astype(int).tolist()
        height, weight = spread(rng, 0.25, 1.3), int(rng.integers(1, 4))
        cv2.putText(ink, text, start, 0, height, 255, weight, cv2.LINE_AA)
        if rng.random() < 0.3:  # on a box
            x, y, width, height = cv2.boundingRect(ink)
            image[max(y - 3, 0) : y + height + 3, max(x - 3, 0) : x + width + 3] = 0
    else:
        ragged = noise_field(rng, size, rng.uniform(4, 9)) + 0.7 * noise_field(rng, size, 1.5)
        ink[ragged > rng.uniform(0.3, 1.2)] = 255
    level = rng.choice([0, rng.uniform(0, 1), rng.uniform(1, 1.6)])
    image += (level - image) * (ink * np.float32(rng.uniform(0.3, 1) / 255))


def _along_and_aside(rng, image, x, y):
    """Return each pixel's coordinates from (x, y), in a frame that is turned at random."""
    rows, columns = np.indices(image.shape, np.float32)
    turned = (columns - x + 1j * (rows - y)) * np.exp(1j * rng.uniform(0, 7))
    return turned.real, np.abs(turned.imag)


def _needle(rng, image, x, y, radius):
    along, aside = _along_and_aside(rng, image, x, y)
    width, tip = radius * rng.uniform(0.05, 0.55), radius * rng.uniform(-1.3, 0.9)
    cover = np.clip(0.5 - np.maximum(aside - width, tip - along), 0, 1)
    hollow = (rng.random() < 0.3) * np.exp(-((aside / (0.5 * width + 0.1)) ** 2))
    image *= 1 - min(rng.uniform(0.6, 1.3), 0.98) * cover * (1 - hollow)


def _floor(rng, image, body):
    """Put the body on a dark floor, which hides the wall on one side."""
    along, _ = _along_and_aside(rng, image, body.x, body.y)
    below = np.clip(0.5 + along - body.radius * rng.uniform(0.1, 0.9), 0, 1)
    rows, columns = np.indices(image.shape)
    below *= np.hypot(columns - body.x, rows - body.y) > body.radius * rng.uniform(0, 0.95)
    image += (np.minimum(image, np.quantile(image, 0.02)) - image) * below


def _foreground(rng, image):
    """Perhaps add a window. It looks like a bright body, so the network may report it."""
    if rng.random() > 0.14:
        return []
    y, x = np.indices(image.shape, np.float32)
    cx, cy = np.array(image.shape[::-1]) * rng.uniform(0.42, 0.58, 2)
    radius, power = min(image.shape) * rng.uniform(0.4, 0.65), rng.choice([2, 2, 3, 5])
    far = (np.abs(x - cx) ** power + np.abs(y - cy) ** power) ** (1 / power)
    image *= 1 - rng.uniform(0.6, 0.98) * expit((far - radius) / spread(rng, 0.2, 2.5))
    return [Body(cx, cy, radius, BRIGHT, np.zeros((0, 2)), None, optional=True)]


def _is_visible(body, image, noise, blur):
    """Return whether enough of the wall stands out from the noise and from the texture."""
    if body.radius < 2.7 * blur:
        return False
    height, width = image.shape
    within = np.all((body.outline >= 0) & (body.outline <= [width - 1, height - 1]), axis=1)
    if within.mean() < 0.2:
        return False
    outward = (body.outline[within] - [body.x, body.y]) / body.radius
    depths = np.linspace(-1, 1, 5)[:, None, None] * (1 + blur + 0.04 * body.radius)

    def at(values, offsets):
        x, y = (body.outline[within] + offsets * outward).astype("f4").T
        return cv2.remap(
            values.astype("f4"), x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )

    change = np.abs(at(cv2.GaussianBlur(body.change.astype("f4"), (0, 0), blur), depths)).max(
        axis=1
    )
    beyond = at(image, depths + 2 * (1 + blur) + 0.1 * body.radius)
    texture = np.median(np.abs(np.diff(beyond, axis=0)))
    least = at(noise, depths).mean(axis=1) * 7 / np.sqrt(body.radius)
    return np.mean(change > np.maximum(least, 0.7 * texture)) > 0.55


def _recorded(rng, image, noise):
    """Add noise, and perhaps overexposure, a camera's curve and compression."""
    image = image + noise * rng.standard_normal(image.shape, np.float32)
    if rng.random() < 0.15:
        image = np.minimum(image, np.quantile(image, 0.9) * rng.uniform(0.7, 1.1))
    if rng.random() < 0.2:
        image = np.maximum(image, 0) ** rng.uniform(0.45, 1.5)
    if rng.random() < 0.25:
        grey = np.clip(image * (255 * rng.uniform(0.3, 1) / (image.max() + 1e-6)), 0, 255)
        image = grey.round().astype(np.uint8)
        if rng.random() < 0.5:
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(50, 96))]
            image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_GRAYSCALE)
    return image.astype(np.float32)
