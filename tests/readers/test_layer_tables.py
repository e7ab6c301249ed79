"""Tables of the same three layers, titled as people title them."""

import numpy as np
import pytest

from app.readers.layers import read_layers
from app.readers.text import ReadError

SHARES, SPEEDS = [0.125, 0.25, 0.625], [3, 0.5, 7]


def read(text, *stated):
    return read_layers(text.replace("|", "\n"), None, stated)


@pytest.mark.parametrize(
    "text",
    [
        "1 3|2 0.5|5 7",
        "Core log|1 3|2 0.5|5 7",
        "a,c|1,3|2,0.5|5,7|Total,5",
        "layer (m),v|1,3|2,0.5|5,7",
        "Borehole 12|Thickness and velocity by depth||h [m]  u [m/d]|1 3|2 0.5|5 7",
        "# layer thickness (m) pore velocity (m/d)|1 3|2 0.5|5 7",
        "# velocity, thickness|3 1|0.5 2|7 5",
        "unit;Mächtigkeit;Geschwindigkeit|-;m;m/d|Ton;1;3|Sand;2;0,5|Kies;5;7|Summe;8;",
        "velocity error,max velocity,PoreVelocity,thickness_m|9,9,3,1|9,9,0.5,2|9,9,7,5",
        "screen thickness,Thickness (cumulative),thickness,speed|4,1,1,3|4,3,2,0.5|1,8,5,7",
        "thickness (m),thickness (ft),v|1,3.28,3|2,6.56,0.5|5,16.4,7",
        "n,depth,thickness,K,velocity|1,9,1,40,3|2,9,2,50,0.5|3,9,5,60,7",
        "thickness,Darcy velocity,seepage velocity|1,9,3|2,9,0.5|5,9,7",
        "cum. thickness,velocity|1,3|3,0.5|8,7",
        "depth to top,depth to base,velocity|10,11,3|11,13,0.5|13,18,7",
        "top elevation,bottom elevation,velocity|4,3,3|3,1,0.5|1,-4,7",
        "interval (m),velocity|10-11,3|11-13,0.5|13 - 18,7",
        "no,unit,thickness,velocity|1,silt,1,3|2,clay,2,0.5|,Subtotal,3,1|3,sand,5,7|TOTAL:,,8",
        "unit,thickness,velocity|All layers,8,5|a,1,3|b,2,0.5|average sand,5,7|Std. dev.,2,3",
        "unit thickness velocity|a 1 3|b 2 0.5|c 5 7|Weighted mean 4.9",
        "unit,thickness,velocity|a,1,3|b,2,0.5|c,5,7|,8,4.875",
        "thickness,velocity|1,3|2,0.5|5,7|8,",
        "thickness,velocity,note|1,3,average|2,0.5,total core loss|5,7,|8,4.9,total",
        "no,thickness,velocity|1,1,3|2,2,0.5|3,5,7|Formation,8,4",
        "unit,thickness,velocity|a,1,3|b,2,0.5|c,5,7|Tot.,8,4|Ave.,2.7,3.5|Source: a log of 1999,,",
        "zmin,zmax,v|0,1,3|1,3,0.5|4,9,7",
        "d (m),v|1,3|2,0.5|5,7",
        "thickness,m/d|1,3|2,0.5|5,7",
        "thickness,velocity,note|1,3,|2,0.5,|5,7,",
        "unit,thickness,velocity|Sand #1,1,3|Silt,2,0.5|Gravel,5,7",
        "unit;thickness;velocity|Sand #1;1;3 # cored; twice|Sand #2;2;0,5|Sand #3;5;7",
        "unit,thickness,velocity|clay 20 % sand,1,3|b,2,0.5|c,5,7",
        'unit thickness velocity|"Sand #1" 1 3|Silt 2 0.5|Gravel 5 7',
        "thickness,velocity,soil|1,3,sand # wet, 2|2,0.5,silt|5,7,clay",
        "thickness,velocity,soil|1,3,sand|2,0.5,silt|5,7,gravel; sandy",
        "Tiefe;Geschwindigkeit|0,5-1,5;3|1,5-3,5;0,5|3,5-8,5;7",
        "thickness,velocity|,1e-4 m/s|1,3|2,0.5|5,7",
        "thickness,velocity,fines|m,m/d,0-2 mm|1,3,9|2,0.5,9|5,7,9",
        "unit,thickness,velocity|Upper aquifer,0-8 m,|a,1,3|b,2,0.5|c,5,7",
    ],
)
def test_thickness_and_velocity_are_found(text):
    found = read(text)
    assert found.thickness / found.thickness.sum() == pytest.approx(SHARES)
    assert (found.quantity, found.values.tolist()) == ("velocity", SPEEDS)
    assert found.porosity is None and not found.notices


@pytest.mark.parametrize(
    "text",
    [
        "z,v|-12.5,3|-13,0.5|-13.5,7",
        "velocity,bottom depth|3,2|0.5,4|7,6",
        "midpoint (m),velocity|0.5,3|1.5,0.5|2.5,7",
        "m asl,velocity|103,3|101,0.5|99,7",
        "layer,velocity|1,3|2,0.5|3,7",
        "soil,velocity|silt,3|clay,0.5|sand,7",
    ],
)
def test_equal_layers(text):
    found = read(text)
    assert (np.ptp(found.thickness), found.values.tolist()) == (0, SPEEDS)


@pytest.mark.parametrize(
    "text",
    [
        "thickness,v,φ|1,3,0.1|2,0.5,0.35",
        "thickness,v,porosity|m,m/d,%|1,3,10|2,0.5,35",
        "thickness,v,water content|1,3,0.1|2,0.5,0.35",
        "thickness,porosity,v|1,10%,3|2,35 %,0.5",
        "thickness,v,total porosity,effective porosity|1,3,0.4,0.1|2,0.5,0.5,0.35",
    ],
)
def test_porosities(text):
    assert read(text).porosity == pytest.approx([0.1, 0.35])


@pytest.mark.parametrize("title", ["K", "Kh (m/d)", "k_x", "Ksat", "hydraulic conductivity"])
def test_a_conductivity_needs_a_gradient(title):
    found = read(f"thickness,Kz,velocity,{title}|1,9,9,3|2,9,9,5", "gradient", "porosity")
    assert (found.quantity, found.values.tolist()) == ("conductivity", [3, 5])
    with pytest.raises(ReadError, match="add gradient and porosity"):
        read(f"thickness,{title}|1,3|2,5")


@pytest.mark.parametrize(
    "text",
    [
        "no,thickness,v,remark|1,1,3,silt|2,2,0.5,clay|3,3,7,",
        "no,thickness,v,d50|1,1,3,0.1|2,2,0.5,0.2|2a,3,7,",
    ],
)
def test_a_layer_that_is_as_thick_as_the_others_together_stays(text):
    found = read(text)
    assert found.values.tolist() == SPEEDS and not found.notices


def test_a_last_row_that_may_be_a_total_gets_a_notice():
    (notice,) = read("thickness,velocity|1,3|2,0.5|5,7|8,4.88").notices
    assert "line 5" in notice
    assert not read("thickness,velocity|1,3|2,0.5|5,7|8,4").notices


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("station,velocity|1,3|2,0.5|5,7", '"station" is read as the thickness'),
        ("thickness,d50 (mm)|1,3|2,0.5|5,7", "is read as the velocity"),
        ("top,bottom,v|0,2,3|1,3,0.5|3,8,7", "overlap"),
    ],
)
def test_what_is_doubtful_gets_a_notice(text, words):
    (notice,) = read(text).notices
    assert words in notice


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("depth,velocity|1,3|2,0.5|5,7", "depths do not tell"),
        ("top,velocity|0,3|1,0.5|2,7", "depths do not tell"),
        ("size,velocity,porosity|1,3,0.1|5,7,0.2", "means a thickness"),
        ("thickness,porosity|1,0.1|2,0.3", "means a velocity"),
        ("thickness,log10 K|1,-3|2,-5", "logarithms"),
        ("thickness,specific discharge|1,3|2,5", "add porosity"),
        ("thickness,velocity 2019,velocity 2020|1,3,4|2,5,6", "both"),
        ("thickness,velocity,porosity|1,3,25|2,5,30", "line 2: the porosity"),
        ("thickness,velocity|1,3|-2,5", "line 3: the thickness is negative"),
        ("unit,thickness,velocity|a,1,|b,2,5|c,4,1", "line 2"),
        ("unit,thickness,velocity|a,n/a,n/a|b,2,5", "line 2"),
        ("class,thickness,v|low,1,3|average,2,4|high,5,7", "line 3 is named as a mean"),
        ("thickness,Q (m3/d),porosity|1,3,0.1|2,5,0.2", "means a velocity"),
        ("1 2 3|4 5 6", "3 columns"),
        ("unit,thickness,velocity|a,1 m,3 m/d|b,2,5|c,4,1", "line 2.*units in the titles"),
        ("unit,thickness,velocity|a,~1,<0.1|b,2,5|c,4,1", "line 2.*not a number"),
        ("depth,velocity|0-1,<0.1|1-3,5|3-8,1", "line 2.*not a number"),
        ("unit thickness velocity|Sand #1 1 3|b 2 5|c 4 1", "line 2.*double quotes"),
        ("depth;velocity|900-1,000;3|1,000-1,200;5", "line 2.*not a number"),
        ("layer,1,2,3|thickness,1,2,5|velocity,3,0.5,7", "a column per layer"),
    ],
)
def test_what_cannot_be_known_is_refused(text, words):
    with pytest.raises(ReadError, match=words):
        read(text)
