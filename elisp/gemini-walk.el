;;; gemini-walk.el --- Go through a project's hunks, and back  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The order of a review in place, and what its keys do.  Each decision goes to
;; the service at once, so stopping anywhere loses nothing.

;;; Code:

(require 'gemini-proposal)

(cl-defstruct (gemini--walk (:copier nil))
  "A review in place."
  root
  (reviews nil :documentation "The pending reviews, in the order of the walk.")
  (first nil :documentation "The name that this order begins with.")
  (name nil :documentation "The name of the present file.")
  (index 0 :documentation "The number of the present hunk in it.")
  (windows nil :documentation "The window configuration to go back to.")
  (visited nil :documentation "The buffers that were made for the walk.")
  (hide #'ignore :documentation "A function that removes what is shown.")
  (release #'ignore :documentation "A function that gives the keys back."))

;;;; The order

(defun gemini--walk-before-p (walk a b)
  "Whether the file named A comes before B in WALK, which wraps around."
  (let ((first (gemini--walk-first walk)))
    (if (eq (string< a first) (string< b first)) (string< a b) (string< b first))))

(defun gemini--walk-refresh (walk)
  "Bring the reviews of WALK up to date."
  (let* ((known (gemini--walk-reviews walk))
         (answer (gemini--ask (gemini--walk-root walk) :reviews :hunks t
                              :quick (if known t :json-false)
                              :known (gemini--review-keys known)))
         (reviews (gemini--merge-reviews answer known)))
    (unless (gemini--walk-first walk)
      (let ((here (seq-find (lambda (review)
                              (eq (gemini--walk-visiting walk review) (current-buffer)))
                            reviews)))
        (setf (gemini--walk-first walk) (or (plist-get here :name) "")
              (gemini--walk-name walk) (gemini--walk-first walk))))
    (setf (gemini--walk-reviews walk)
          (seq-sort-by (lambda (review) (plist-get review :name))
                       (apply-partially #'gemini--walk-before-p walk) reviews))))

(defun gemini--walk-visiting (walk review)
  "Return the buffer of the file that REVIEW of WALK would change, if it has one."
  (let ((file (gemini--file (gemini--old-side review :path) (gemini--walk-root walk))))
    (seq-find (lambda (buffer) (equal file (with-current-buffer buffer (gemini--true-name))))
              (buffer-list))))

(defun gemini--count-steps (review)
  "Return how many keys it takes to decide REVIEW."
  (if (plist-get review :conflict) 1 (max 1 (length (plist-get review :hunks)))))

(defun gemini--walk-review (walk)
  "Return the present review of WALK, moving on if it has no hunk left there."
  (let* ((name (gemini--walk-name walk))
         (review (seq-find (lambda (one)
                             (if (equal (plist-get one :name) name)
                                 (< (gemini--walk-index walk) (gemini--count-steps one))
                               (gemini--walk-before-p walk name (plist-get one :name))))
                           (gemini--walk-reviews walk))))
    (when (and review (not (equal (plist-get review :name) name)))
      (setf (gemini--walk-name walk) (plist-get review :name) (gemini--walk-index walk) 0))
    review))

(defun gemini--walk-hunk (walk)
  "Return the present hunk of WALK, or nil if its file is decided whole."
  (let ((review (gemini--walk-review walk)))
    (unless (plist-get review :conflict)
      (nth (gemini--walk-index walk) (plist-get review :hunks)))))

(provide 'gemini-walk)
;;; gemini-walk.el ends here
