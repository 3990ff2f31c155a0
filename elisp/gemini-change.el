;;; gemini-change.el --- Show a change in place  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Overlays mark the old text and put the new text after it, in the faces of
;; `diff-mode'.  The buffer's own text is not touched.

;;; Code:

(require 'diff-mode)
(require 'gemini-service)

(defconst gemini--change-priority 1000
  "The priority of the overlays of a change, above those of `hl-line-mode'.")

(defun gemini--make-overlay (start end &rest properties)
  "Return an overlay from START to END with PROPERTIES."
  (let ((overlay (make-overlay start end)))
    (pcase-dolist (`(,property ,value) (seq-partition properties 2))
      (overlay-put overlay property value))
    overlay))

(defun gemini--refined-text (text words)
  "Return TEXT as added lines, with WORDS, a list of (FROM TO), set off."
  (let ((shown (propertize (if (string-suffix-p "\n" text) text (concat text "\n"))
                           'face 'diff-added)))
    (pcase-dolist (`(,from ,to) words)
      (add-face-text-property from to 'diff-refine-added nil shown))
    shown))

(defun gemini--show-changes (root edits)
  "Show EDITS, each (START END NEW-TEXT), and return the overlays.
The service of ROOT finds the words that differ."
  (let* ((pair (pcase-lambda (`(,start ,end ,text))
                 (vector (buffer-substring-no-properties start end) text)))
         (answer (gemini--ask root :words :pairs (gemini--clean (vconcat (mapcar pair edits))))))
    (apply #'append (seq-mapn #'gemini--show-change edits (plist-get answer :words)))))

(defun gemini--show-change (change words)
  "Show CHANGE, whose old and new WORDS differ, and return the overlays."
  (pcase-let ((`(,start ,end ,text) change)
              (`(,old-words ,new-words) words))
    (cons (gemini--make-overlay
           start end 'face 'diff-removed 'priority gemini--change-priority
           'after-string (unless (string-empty-p text)
                           (concat (and (char-before end) (/= (char-before end) ?\n) "\n")
                                   (gemini--refined-text text new-words))))
          (mapcar (pcase-lambda (`(,from ,to))
                    (gemini--make-overlay (+ start from) (+ start to) 'face 'diff-refine-removed
                                          'priority (1+ gemini--change-priority)))
                  old-words))))

(defun gemini--describe-keys (keys)
  "Return KEYS, an alist of keys and what they do, as one line."
  (mapconcat (pcase-lambda (`(,key . ,action))
               (concat (propertize key 'face 'help-key-binding) " " action))
             keys "  "))

(provide 'gemini-change)
;;; gemini-change.el ends here
