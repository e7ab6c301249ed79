// A valley aquifer with a gravel channel and two clay lenses, in metres.
// Mesh it with:  gmsh -2 aquifer.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 3.2;

Point(1) = {0, 10, 0};   Point(2) = {70, 0, 0};    Point(3) = {140, 12, 0};  Point(4) = {200, 5, 0};
Point(5) = {200, 85, 0}; Point(6) = {130, 100, 0}; Point(7) = {60, 92, 0};   Point(8) = {0, 95, 0};
Spline(1) = {1:4}; Line(2) = {4, 5}; Spline(3) = {5:8}; Line(4) = {8, 1};
Curve Loop(1) = {1:4};

Point(11) = {25, 48, 0};  Point(12) = {75, 58, 0};  Point(13) = {125, 42, 0}; Point(14) = {175, 48, 0};
Point(15) = {175, 58, 0}; Point(16) = {125, 53, 0}; Point(17) = {75, 69, 0};  Point(18) = {25, 58, 0};
Spline(5) = {11:14}; Line(6) = {14, 15}; Spline(7) = {15:18}; Line(8) = {18, 11};
Curve Loop(2) = {5:8};

Ellipse(9) = {70, 28, 0, 22, 8};   Curve Loop(3) = {9};
Ellipse(10) = {135, 76, 0, 18, 7}; Curve Loop(4) = {10};

Plane Surface(1) = {1, 2, 3, 4};
Plane Surface(2) = {2};
Plane Surface(3) = {3};
Plane Surface(4) = {4};

Physical Surface("sand") = {1};
Physical Surface("gravel") = {2};
Physical Surface("clay") = {3, 4};
Physical Curve("inlet") = {4};
Physical Curve("river") = {2};
Physical Curve("bedrock") = {1, 3};
